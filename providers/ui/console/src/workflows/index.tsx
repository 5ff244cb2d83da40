import { Page } from "../ui/page.js";

export default function Area() {
  return <Page title="Workflows">{null}</Page>;
}

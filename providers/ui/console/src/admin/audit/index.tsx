import { Page } from "../../ui/page.js";

export default function Area() {
  return <Page title="Audit log">{null}</Page>;
}

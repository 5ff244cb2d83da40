export * from "../../sdk/plugin/workflow-wire.js";

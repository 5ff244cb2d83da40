import type { OpenApiSurface } from "../../artifacts/index.js";
import type { ApiOperation } from "../../artifacts/spec/openapi/types.js";
import { type HttpOperation, traitsOf } from "../http/operation.js";
import { httpSurface } from "../http/surface.js";
import { type Parameters, parametersOf } from "../parameters.js";
import type { Surface, SurfaceContext } from "../surface.js";
import { type Input, inputOf } from "./input.js";
import { clipped } from "./keywords.js";

const MAX_TITLE = 200;
const MAX_DESCRIPTION = 2000;

/** The operations of an OpenAPI document. A schema is built when someone first looks at it. */
export function openApiSurface(own: OpenApiSurface, context: SurfaceContext): Surface {
  return httpSurface(httpOperationsOf(own), context);
}

export function httpOperationsOf(surface: OpenApiSurface): HttpOperation[] {
  return surface.operations.map((operation) => httpOperationOf(operation, surface));
}

function httpOperationOf(
  operation: ApiOperation,
  { document, connection }: OpenApiSurface,
): HttpOperation {
  const { id, method, path, summary, tags, isDeprecated } = operation;
  const { readOnly, annotations } = traitsOf(method);
  const description = operation.description ?? summary ?? `${method} ${path}`;
  let input: Input | undefined;
  let parameters: Parameters | undefined;
  const built = () => {
    input ??= inputOf(document, operation);
    return input;
  };
  return {
    entry: {
      id,
      method,
      title: summary && clipped(summary, MAX_TITLE),
      description: (isDeprecated ? "Deprecated. " : "") + clipped(description, MAX_DESCRIPTION),
      tags: tags.length > 0 ? tags : undefined,
      readOnly,
      annotations,
      connection,
      transport: "rest",
      visible: true,
      get inputSchema() {
        return built().schema;
      },
      get parameters() {
        parameters ??= parametersOf(built().schema);
        return parameters;
      },
    },
    shape: () => built().shape,
  };
}

"""The API's description, made from its routes and their types."""

import inspect
import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic.json_schema import models_json_schema

from ebthub.plugin.operations import Operation, Route, Shape, types_of


class Error(Shape):
    error: str


_ABOUT = "A POST that changes the hub is audited, and is not for a viewer's token. Times are ISO 8601 at -05:00."
_ERRORS = "400 for a request that cannot be done, 401, 403, 404, or 503 when storage fails."


def describe(prefix: str, routes: Sequence[Route[Operation]]) -> dict[str, Any]:
    answers = [each for route in routes if not get_args(each := types_of(route.target)[1])]
    found, schemas = models_json_schema(
        [(each, "serialization") for each in (Error, *answers)], ref_template="#/components/schemas/{model}"
    )

    def content(returned: Any) -> dict[str, Any]:
        if annotated := get_args(returned):
            return {annotated[1]: {"schema": {"type": "string"}}}
        return {"application/json": {"schema": found[returned, "serialization"]}}

    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = {
            "operationId": "_".join(re.findall(r"\w+", f"{route.method} {route.path}".lower())),
            "summary": (inspect.getdoc(route.target) or "").partition("\n")[0],
            **_request(route),
            "responses": {
                "200": {"description": "Done.", "content": content(types_of(route.target)[1])},
                "default": {"$ref": "#/components/responses/Error"},
            },
        }
    return {
        "openapi": "3.1.0",
        "info": {"title": "ebthub", "version": "1", "description": _ABOUT},
        "servers": [{"url": prefix}],
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "responses": {"Error": {"description": _ERRORS, "content": content(Error)}},
            "schemas": schemas["$defs"],
        },
    }


def _request(route: Route[Operation]) -> dict[str, Any]:
    schema = types_of(route.target)[0].model_json_schema()
    fields, required = schema["properties"], schema.get("required", [])
    in_path = re.findall(r"\{(\w+)\}", route.path)
    parameters = [{"name": name, "in": "path", "required": True, "schema": fields.pop(name)} for name in in_path]
    if route.method == "GET" or not fields:
        parameters += [
            {"name": name, "in": "query", "required": name in required, "schema": each} for name, each in fields.items()
        ]
        return {"parameters": parameters}
    body = {**schema, "required": [name for name in required if name in fields]}
    return {"parameters": parameters, "requestBody": {"content": {"application/json": {"schema": body}}}}

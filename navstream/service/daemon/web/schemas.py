"""Short ways to write the parts of an OpenAPI description."""

from typing import Any

MAX_BODY_BYTES = 512 << 10

Json = dict[str, Any]


def typed(kind: str | list[str], text: str = "", **more: Any) -> Json:
    return {"type": kind, **({"description": text} if text else {}), **more}


def list_of(items: Json, text: str = "") -> Json:
    return typed("array", text, items=items)


def object_of(text: str = "", /, **properties: Json) -> Json:
    return typed("object", text, required=list(properties), properties=properties)


def named(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def in_query(required: int, **schemas: Json) -> list[Json]:
    """The first `required` must be given."""
    return [
        {"name": name, "in": "query", "required": n < required, "schema": schema}
        | ({"description": schema["description"]} if "description" in schema else {})
        | ({"explode": False} if schema["type"] == "array" else {})
        for n, (name, schema) in enumerate(schemas.items())
    ]


def as_json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


def operation(name: str, summary: str, text: str, parameters: list[Json], content: Json, *errors: int) -> Json:
    responses: Json = {"200": {"description": summary, "content": content}}
    responses |= {
        str(status): {"description": _ERRORS[status], "content": as_json(named("Error"))} for status in errors
    }
    about = {"operationId": name, "summary": summary} | ({"description": text} if text else {})
    return about | {"parameters": parameters, "responses": responses}


_ERRORS = {
    400: "The request is wrong, or over a limit",
    404: "There is no such station or satellite, or the day is neither live nor published",
    413: f"The body is over {MAX_BODY_BYTES >> 10} KiB",
    500: "The archive is damaged",
    503: "The daemon is busy or starting; try again",
}
TIME = typed("string", "GPS time in ISO 8601, without an offset")
SATELLITE = typed("string", "As in RINEX", examples=["G17"])

"""The API, listed from its OpenAPI document. FastAPI's own page needs the internet."""

from __future__ import annotations

from typing import Any

from fastapi import Response

from .frame import Viewing, page_router

router = page_router()


@router.get("/docs")
def reference(view: Viewing) -> Response:
    app = view.request.app
    document = app.openapi()
    routes = [
        {"method": method.upper(), "path": path, "parameters": [], **operation}
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    ]
    return view.render(
        "reference.html",
        info=document["info"],
        routes=routes,
        schemas=document.get("components", {}).get("schemas", {}),
        document=app.openapi_url.lstrip("/"),
        type_of=_type_of,
    )


def _type_of(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return " or ".join(map(_type_of, schema["anyOf"]))
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    if schema.get("type") == "array":
        return f"list of {_type_of(schema.get('items', {}))}"
    return str(schema.get("type", "any"))

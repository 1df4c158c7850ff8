"""The routes that change something."""

from typing import Any

from aiohttp import web

from penduwatch.daemon.payloads import is_reset
from penduwatch.daemon.service import Service
from penduwatch.daemon.worker import CATCH_UP_SECONDS
from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import parse_json
from penduwatch.web.guard import OWNER, Guard, Refusal


def routes(service: Service, guard: Guard) -> web.RouteTableDef:
    """Return the routes that add, edit and delete pendulums, and take crossings and commands."""
    table = web.RouteTableDef()

    async def read_settings(request: web.Request) -> dict[str, Any]:
        limits = guard.authorize(request)
        values = parse_json(await guard.body(request, limits))
        if not isinstance(values, dict):
            raise InputError('Send an object of settings, like {"name": "bench", "length": 1}.')
        return values

    async def pendulum_response(name: str, status: int = 200) -> web.Response:
        values = {"name": name, **service.pendulums[name].values, "token": guard.bench_token(name)}
        await service.workers[name].published.wait_past(0, CATCH_UP_SECONDS)
        return web.json_response(values, status=status)

    @table.post("/api/pendulums")
    async def add(request: web.Request) -> web.Response:
        values = await read_settings(request)
        name = values.pop("name", None)
        if not isinstance(name, str):
            raise InputError("'name' is required, as text.")
        await service.change(lambda registry: registry.adding(name, values))
        return await pendulum_response(name, 201)

    @table.patch("/api/pendulums")
    async def edit_all(request: web.Request) -> web.Response:
        values = await read_settings(request)
        await service.change(lambda registry: registry.editing(None, values))
        return web.json_response(service.registry.common)

    @table.patch("/api/pendulums/{name}")
    async def edit(request: web.Request) -> web.Response:
        values = await read_settings(request)
        name = guard.pendulum_name(request)
        if values.pop("name", name) != name:
            raise InputError("A name cannot change, since topics hold it. Set 'label'.")
        await service.change(lambda registry: registry.editing(name, values))
        return await pendulum_response(name)

    @table.delete("/api/pendulums/{name}")
    async def delete(request: web.Request) -> web.Response:
        await guard.body(request, guard.authorize(request))
        name = guard.pendulum_name(request)
        await service.change(lambda registry: registry.without(name), archive=[name])
        return web.json_response({"archived": name})

    @table.post("/class/new")
    async def new_class(request: web.Request) -> web.Response:
        await guard.body(request, guard.authorize(request))
        results = await service.post_to_each(service.pendulums, "command", b'{"command": "reset"}')
        return web.json_response({"archived": [result.name for result in results]})

    @table.post("/api/pendulums/{name}/{kind:crossings|command}")
    async def send(request: web.Request) -> web.Response:
        limits = guard.authorize(request, request.match_info["name"])
        name = guard.pendulum_name(request)
        kind = request.match_info["kind"].removesuffix("s")
        payload = await guard.body(request, limits)
        if limits is not OWNER and kind == "command" and is_reset(payload):
            raise Refusal(403, "A bench's token cannot reset it.")
        guard.refuse_stale(request)
        result = await service.post(name, kind, payload)
        if not result or result.outcome == "rejected":
            guard.pendulum_name(request)  # A 404, if it was deleted meanwhile.
            raise InputError(result.reason if result else "It belongs to another daemon.")
        if kind == "command" and not result.command and name in service.workers:
            await service.workers[name].until_current()
        entry = {"entry": result.command.entry} if result.command else {}
        return web.json_response({"outcome": result.outcome, **entry})

    return table

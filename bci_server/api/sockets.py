"""The two WebSockets: a headset's events, and its drive."""

import asyncio
from collections.abc import AsyncIterator, Awaitable
from contextlib import suppress
from typing import Any

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import ValidationError

from bci_server.acquisition.lsl import clock
from bci_server.api.guard import refuse_socket
from bci_server.api.problems import explain, problem_for
from bci_server.api.schemas import DRIVE_MESSAGE, EVENTS_MESSAGE, Arm, EngineOf, Heartbeat, Ping
from bci_server.api.shortcut import shortcut_to
from bci_server.control.drive import Speed
from bci_server.core import limits
from bci_server.core.errors import BciError, Conflict, LimitExceeded
from bci_server.engine.drive import Drive
from bci_server.engine.fanout import DEFAULT_TOPICS, Outgoing, Subscriber
from bci_server.engine.headset import Headset

router = APIRouter(prefix="/v1/headsets")

SUBPROTOCOL = "bci"
_NORMAL, _POLICY = 1000, 1008
_FAREWELL_SECONDS = 10.0
_GONE = (WebSocketDisconnect, RuntimeError, OSError)  # how a send or a close finds that the client has left


@router.websocket("/{id}/events")
async def events(websocket: WebSocket, id: str, engine: EngineOf, topics: str = DEFAULT_TOPICS) -> None:
    try:
        headset = engine.headset(id)
        subscriber = headset.fanout.subscribe(filter(None, map(str.strip, topics.split(","))))
    except BciError as error:
        await refuse_socket(websocket, problem_for(error))
        return
    try:
        if "status" in subscriber.topics:
            subscriber.put(Outgoing(headset.status))
        if "speller" in subscriber.topics and (speller := headset.seat.speller) and speller.message:
            subscriber.put(Outgoing(speller.message))
        await _accept(websocket)
        subscriber.send_now = shortcut_to(websocket)
        fault = await _first_of(
            _send_events(websocket, subscriber), _hear_client(websocket, headset, subscriber), subscriber.failed
        )
    finally:
        headset.fanout.unsubscribe(subscriber)
    await _close(websocket, fault)


async def _send_events(websocket: WebSocket, subscriber: Subscriber) -> None:
    while (text := await subscriber.next_text()) is not None:
        await websocket.send({"type": "websocket.send", "text": text})


async def _hear_client(websocket: WebSocket, headset: Headset, subscriber: Subscriber) -> None:
    async for text in _incoming(websocket):
        try:
            message = EVENTS_MESSAGE.validate_json(text)
            if isinstance(message, Ping):
                subscriber.put(Outgoing({"type": "pong", "id": message.id, "time": clock()}))
            else:
                headset.mark_soon(message.text, clock() if message.time is None else message.time)
        except ValidationError as error:
            detail = f"{explain(error.errors())} Send a 'marker' with text and time, or a 'ping' with an id."
            subscriber.put(Outgoing({"type": "error", "detail": detail}))
        except BciError as error:
            subscriber.put(Outgoing({"type": "error", "detail": str(error)}))


@router.websocket("/{id}/drive")
async def drive(websocket: WebSocket, id: str, engine: EngineOf) -> None:
    try:
        headset = engine.headset(id)
    except BciError as error:
        await refuse_socket(websocket, problem_for(error))
        return
    await _accept(websocket)
    gate = headset.drive
    try:
        with gate.control():
            fault = await _first_of(_send_drive(websocket, headset), _hear_controller(websocket, gate))
    except Conflict as error:
        fault = str(error)
    if fault:
        with suppress(TimeoutError, *_GONE):
            async with asyncio.timeout(1):
                await websocket.send_json(farewell := gate.farewell(fault))
                headset.recorder.drive_sent(farewell)
    await _close(websocket, fault)


async def _send_drive(websocket: WebSocket, headset: Headset) -> None:
    async for message in headset.drive.messages():
        await websocket.send_text(orjson.dumps(message).decode())
        headset.recorder.drive_sent(message)


async def _hear_controller(websocket: WebSocket, gate: Drive) -> None:
    async for text in _incoming(websocket):
        try:
            message = DRIVE_MESSAGE.validate_json(text)
        except ValidationError as error:
            gate.stop(f"the client's message was not understood: {explain(error.errors())}")  # it may have meant stop
            continue
        if isinstance(message, Arm):
            gate.arm({label: Speed(each.linear, each.angular) for label, each in message.commands.items()})
        elif isinstance(message, Heartbeat):
            gate.heartbeat(message.seen)
        else:
            gate.stop("stopped by the client")


async def _accept(websocket: WebSocket) -> None:
    offered = websocket.headers.get("sec-websocket-protocol", "").replace(",", " ").split()
    await websocket.accept(SUBPROTOCOL if SUBPROTOCOL in offered else None)


async def _incoming(websocket: WebSocket) -> AsyncIterator[str | bytes]:
    """Until the client leaves, or sends too fast."""
    most = allowance = float(limits.SOCKET_MESSAGES_PER_SECOND)
    counted_at = clock()
    while (message := await websocket.receive())["type"] == "websocket.receive":
        now = clock()
        allowance, counted_at = min(most, allowance + most * (now - counted_at)) - 1, now
        if allowance < 0:
            raise LimitExceeded(f"over the limit of {most:.0f} messages a second; send fewer")
        yield message.get("text") or message.get("bytes") or ""


async def _first_of(*work: Awaitable[Any]) -> str | None:
    """Run all until one ends. If the client is at fault, why."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    fault = None
    for task in done:
        try:
            fault = task.result() or fault
        except LimitExceeded as error:
            fault = str(error)
        except _GONE:
            pass
    return fault


async def _close(websocket: WebSocket, fault: str | None) -> None:
    with suppress(TimeoutError, *_GONE):
        async with asyncio.timeout(_FAREWELL_SECONDS):
            await websocket.close(_POLICY if fault else _NORMAL, fault)

"""Requests for many rows take turns, and hold up nothing else."""

import asyncio
import threading

import httpx

from co2watch.queries import pairs
from co2watch.queries.results import Listing
from co2watch.services.web import turns
from co2watch.services.web.app import create_app


def test_sixty_large_requests_run_two_at_a_time_while_metrics_answer(store, monkeypatch):
    begun, may_end = [], threading.Event()

    def slow_query(*_):
        begun.append(1)
        assert may_end.wait(60)
        return Listing(0, lambda *_: iter(()))

    async def ask():
        transport = httpx.ASGITransport(create_app(store))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            queries = ["limit=5000", "format=csv"] * 30
            large = [asyncio.create_task(client.get(f"/api/v1/pairs?{query}")) for query in queries]
            while len(begun) < turns.AT_ONCE:
                await asyncio.sleep(0.01)
            others = [await client.get(path) for path in ("/metrics", "/api/v1/files")]
            n_at_once = len(begun)
            may_end.set()
            return n_at_once, others, await asyncio.gather(*large)

    monkeypatch.setattr(pairs, "pairs", slow_query)
    monkeypatch.setattr(turns, "MAX_WAITING", 50)
    n_at_once, others, large = asyncio.run(ask())
    assert n_at_once == turns.AT_ONCE
    assert [answer.status_code for answer in others] == [200, 200]
    assert sorted(answer.status_code for answer in large) == [200] * 52 + [503] * 8


def test_readers_who_stop_reading_keep_no_turn():
    async def stream(_scope, _receive, send):
        await send({"type": "http.response.body", "more_body": True})
        await send({"type": "http.response.body"})

    async def ask():
        app, sent = turns.BulkTakesTurns(stream), asyncio.Queue()
        scope = {"type": "http", "method": "GET", "path": "/", "query_string": b"format=csv"}
        stalled = [asyncio.create_task(app(scope, None, lambda _: asyncio.Future())) for _ in "abc"]
        await asyncio.sleep(0)
        await asyncio.wait_for(app(scope, None, sent.put), 30)
        assert not any(task.done() for task in stalled)
        return sent.qsize()

    assert asyncio.run(ask()) == 2

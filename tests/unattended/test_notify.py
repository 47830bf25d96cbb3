"""What reaches the addresses of `notify`."""

import logging
import socketserver
import threading
from datetime import date

import pytest

from co2watch import logs
from co2watch.pipeline import messages, steps
from co2watch.pipeline.intake.retry import retry_refused
from co2watch.pipeline.running import status
from co2watch.services import announcer
from co2watch.simulate import swir
from co2watch.store import telemetry
from co2watch.store.models import Alarm
from tests.commands import as_a_new_process
from tests.harness import ingest, new_store
from tests.receiver import Receiver


def address(receiver):
    return f"json://127.0.0.1:{receiver.port}/hush-hush"


def raise_alarm(store, *states):
    with store.write() as db:
        for state in states:
            alarm = Alarm(id=1, state=state, summary="<!channel> @everyone", changed_at=0.0)
            messages.announce_alarm(db, store.settings, alarm)


def look(store, *, broker_up=True):
    with store.write() as db:
        for part in telemetry.Pulse:
            telemetry.beat(db, part)
    announcer.look(store, broker_up=broker_up)
    announcer.deliver(store)


def test_each_receiver_gets_every_change_in_order_and_waits_for_no_other(tmp_path, capsys):
    with Receiver(statuses=[500]) as flaky, Receiver() as sound, Receiver() as hook:
        told = {"notify": [address(flaky), address(sound)], "webhook_url": f"{hook.url}/hush-hush"}
        with new_store(tmp_path, log_level="debug", **told) as store, as_a_new_process([], {}):
            logs.configure(store.settings, "test")
            raise_alarm(store, "firing", "cleared")
            steps.drain(store)
            assert len(sound.accepted) == len(hook.accepted) == 2
            retry_refused(store, [])
            steps.drain(store)
            assert status.report(store)["problems"] == []
            assert logging.getLogger().isEnabledFor(logging.INFO)
    assert flaky.accepted == sound.accepted
    titles = [(body["title"], body["type"]) for body in sound.accepted]
    assert titles == [
        ("co2watch alarm 1 firing", "failure"),
        ("co2watch alarm 1 cleared", "success"),
    ]
    assert not any(word in sound.accepted[0]["message"] for word in ("<!channel>", "@everyone"))
    logged = capsys.readouterr().err
    assert "the receiver failed" in logged
    assert "hush" not in logged


def test_an_address_that_fails_or_is_wrong_is_a_problem_without_its_secret(tmp_path):
    with (
        Receiver(answer=lambda _: 403) as chat,
        new_store(tmp_path, notify=[address(chat), "nonsense://hush-hush"]) as store,
    ):
        raise_alarm(store, "firing")
        announcer.deliver(store)
        refused, wrong = status.report(store)["problems"]
    assert refused["path"].startswith("notify (json ")
    assert "403" in refused["reason"]
    assert "cannot use" in wrong["reason"]
    assert "hush" not in str([refused, wrong])


def test_a_problem_is_told_once_if_it_lasts_and_again_when_it_ends(tmp_path):
    with Receiver() as chat:
        with new_store(tmp_path, notify=[address(chat)]) as store:
            for broker_up in (False, True):
                look(store, broker_up=broker_up)
        assert chat.accepted == []
        with new_store(tmp_path, notify=[address(chat)], notify_after_seconds=0) as store:
            for broker_up in (False, False, True, True):
                look(store, broker_up=broker_up)
            for name in "ab":  # "1 file was refused" and "2 files were refused" are one problem
                (tmp_path / name).write_text(name)
                ingest(store, tmp_path / name)
                look(store)
    assert [body["message"].splitlines()[0] for body in chat.accepted] == [
        "The broker does not answer.",
        "No longer so: The broker does not answer.",
        "1 file was refused.",
    ]


def test_each_held_file_is_told_at_once_and_once(tmp_path):
    with Receiver() as chat, new_store(tmp_path / "home", notify=[address(chat)]) as store:
        for day in (1, 2):
            wrong = swir.write_l2(tmp_path, date(2020, 1, day), offset_ppm=40, simulated=False)
            ingest(store, wrong)
            look(store)
            look(store)
            assert len(chat.accepted) == day
            assert f"{wrong.name} is held" in chat.accepted[-1]["message"]


class MailServer(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.mails.append(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


@pytest.mark.slow
def test_an_alarm_goes_out_as_mail(tmp_path):
    with socketserver.TCPServer(("127.0.0.1", 0), MailServer) as server:
        server.mails = []
        threading.Thread(target=server.handle_request, daemon=True).start()
        to = "from=co2watch@example.org&to=operator@example.org"
        with new_store(
            tmp_path, notify=[f"mailto://127.0.0.1:{server.server_address[1]}?{to}"]
        ) as s:
            raise_alarm(s, "firing")
            announcer.deliver(s)
    [mail] = server.mails
    assert b"To: operator@example.org" in mail
    assert b"alarm 1 firing" in mail.replace(b"_", b" ")

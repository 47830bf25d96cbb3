"""The manual's links lead somewhere, and its commands are those of the command line."""

import re
from pathlib import Path

import pytest
import typer

from co2watch.services.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND_LINE = typer.main.get_command(app)
FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
INDENTED = re.compile(r"^ {4}.*$", re.MULTILINE)
# At the start of a command, after its variables, or run in a container. Elsewhere, the word is a
# namespace, a folder or a module.
INVOCATION = re.compile(r"(?:^|&&|\bexec \w+)\s*(?:\w+=\S+ +)*co2watch +([^#|&;>]+)")
OPTION = re.compile(r"(?<![\w-])--?[a-z][a-z-]*")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(text):
    """Name the headings as GitHub does."""
    found = []
    for heading in re.findall(r"^#+ (.+)$", FENCED.sub("", text), re.MULTILINE):
        name = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found.append(name)
    return {f"{name}-{n}" if (n := found[:i].count(name)) else name for i, name in enumerate(found)}


def broken_links(page):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text()))
    for link in re.findall(r"\]\(([^)\s]+)\)", prose):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target.read_text())):
            yield link


def invocations(text):
    """Yield what follows `co2watch` in code. Spans that continue a list name sibling commands."""
    blocks = "\n".join([*FENCED.findall(text), *INDENTED.findall(text)])
    for line in blocks.replace("\\\n", " ").splitlines():
        yield from (found.strip() for found in INVOCATION.findall(line))
    prose = FENCED.sub("", text)
    for span in re.findall(r"`([^`]+)`", prose):
        yield from (found.strip() for found in INVOCATION.findall(" ".join(span.split())))
    for first, others in re.findall(r"^\| `co2watch ([^`]+)`((?:, `[^`]+`)+) \|", prose, re.M):
        group = resolve(first)[0][:-1]
        for other in re.findall(r"`([^`]+)`", others):
            if not other.startswith("co2watch "):
                yield " ".join([*group, other])


def resolve(invocation):
    """Return the names of the command, and the words that the command line does not know."""
    command, names = COMMAND_LINE, []
    for word in invocation.split():
        if not hasattr(command, "commands") or OPTION.search(word):
            break
        if word not in command.commands:
            return names, [word]
        command = command.commands[word]
        names.append(word)
    known = {"--help", *(name for p in command.params for name in (*p.opts, *p.secondary_opts))}
    return names, [option for option in OPTION.findall(invocation) if option not in known]


def commands(group=COMMAND_LINE, names=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*names, name))
        elif not command.hidden:
            yield (*names, name)


@each_page
def test_links_and_anchors_resolve(page):
    assert list(broken_links(page)) == []


@each_page
def test_commands_and_options_exist(page):
    unknown = {shown: resolve(shown)[1] for shown in invocations(page.read_text())}
    assert {shown: words for shown, words in unknown.items() if words} == {}


def test_operating_names_every_command():
    shown = invocations((ROOT / "docs" / "operating.md").read_text())
    assert set(commands()) - {tuple(resolve(one)[0]) for one in shown} == set()


def test_a_wrong_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `b`, c\n## D\n## D\n```sh\n# comment\n```\n"
        "[1](#a-b-c) [2](page.md#d-1) [3](https://example.org) [4](#comment) [`5`](gone.md)"
    )
    assert list(broken_links(page)) == ["#comment", "gone.md"]


@pytest.mark.parametrize(
    ("text", "unknown"),
    [
        ("Run `co2watch\nstatus [--jsn]`.", ["--jsn"]),
        ("```sh\nA=b co2watch alarms silence 3\n```", ["silence"]),
        ("```sh\ndocker compose exec serve co2watch state  # --json\n```", ["state"]),
        ("    co2watch retry --no-wait \\\n        -x", ["-x"]),
        ("| `co2watch alarms list`, `baseline --year` | |", ["--year"]),
        ("```sh\nkubectl --namespace co2watch delete job\n```", []),
    ],
)
def test_a_wrong_command_is_found(text, unknown):
    assert [word for shown in invocations(text) for word in resolve(shown)[1]] == unknown

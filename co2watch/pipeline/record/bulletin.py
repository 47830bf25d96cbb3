"""The month's bulletin: one page that needs no other file, and its figures as files too."""

from __future__ import annotations

import calendar
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from co2watch.pipeline.record import citation, figures
from co2watch.pipeline.record.differences import Differences, MonthMove
from co2watch.pipeline.record.states import Row, State
from co2watch.science.trend import MIN_MONTHS

PAGE = "bulletin.html"
FIGURES = {"bulletin_co2.svg": figures.co2, "bulletin_growth.svg": figures.growth}
_MOST_LINES = 10
_NONE, _MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
_STYLE = """
@page { margin: 16mm }
body { font: 10.5pt/1.4 Helvetica, Arial, sans-serif; color: #111; background: #fff;
  max-width: 180mm; margin: 2em auto; padding: 0 1em }
@media print { body { margin: 0 auto; padding: 0 } }
h1 { font-size: 19pt; margin: 0 }
h2 { font-size: 12pt; margin: 1.2em 0 .3em; break-after: avoid }
p, ul { margin: .4em 0; overflow-wrap: anywhere }
small, .note { color: #555; font-size: 9pt; font-weight: normal }
.warning { border: 2px solid #b84a00; padding: .4em .7em; font-weight: bold }
dl { display: flex; flex-wrap: wrap; gap: .7em; margin: 1em 0 }
dl div { flex: 1 1 11em; border-top: 3px solid #0072b2; padding-top: .3em }
dd { margin: 0 } dd b { font-size: 19pt }
figure { margin: 1em 0; break-inside: avoid } svg { width: 100%; height: auto }
table { border-collapse: collapse; width: 100%; font-size: 9.5pt }
tr { break-inside: avoid } .years { break-inside: avoid }
th, td { text-align: right; padding: .1em .5em; border-bottom: 1px solid #ddd;
  font-variant-numeric: tabular-nums }
th:first-child, td:first-child, th:last-child, td:last-child { text-align: left }
th:last-child, td:last-child { padding-left: 2em }
"""


def files(state: State, changes: Differences | None) -> dict[str, bytes]:
    drawn = {name: svg for name, draw in FIGURES.items() if (svg := draw(state))}
    title = "Whole-atmosphere CO₂" + (f", {_spelt(state.newest_month)}" if state.months else "")
    body = [
        f"<h1>{title}</h1>",
        _p(f"Bulletin of {state.published_at[:10]}, {state.label} of the record.", "note"),
        _p("SIMULATED DATA. These are not measurements.", "warning") * state.is_simulated,
        *_headline(state),
        *(f"<figure>{svg}</figure>" for svg in drawn.values()),
        *_years(state),
        *_changes(state, changes),
        *_sources(state, list(drawn)),
    ]
    page = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<main>\n"
        + "\n".join(filter(None, body))
        + "\n</main>\n</body>\n</html>\n"
    )
    return {name: text.encode() for name, text in {PAGE: page, **drawn}.items()}


def _p(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in header)
    lines = ("".join(f"<td>{escape(text)}</td>" for text in row) for row in rows)
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def _spelt(month: str) -> str:
    return f"{calendar.month_name[int(month[5:])]} {month[:4]}"


def _number(value: str | float | None, sign: str = "") -> str:
    return _NONE if value in (None, "") else f"{float(value or 0):{sign}z.2f}".replace("-", _MINUS)


def _with_error(value: str, error: str) -> str:
    return f"{_number(value)} ± {_number(error)}" if value else _NONE


def _status(row: Row) -> str:
    return row["status"].removeprefix("simulated-")


def _headline(state: State) -> Iterator[str]:
    if not state.months:
        yield _p("No month has a global figure yet.")
        return
    month, row = state.newest_month, state.months[state.newest_month]
    remarks = {"preliminary": "preliminary: days are to come", "thin": "thinly observed"}
    tiles = [("Monthly mean", "co2_ppm", "uncertainty_ppm", "ppm", remarks.get(_status(row), ""))]
    if row["trend_ppm"]:
        growth = "growth_ppm_per_year", "growth_uncertainty_ppm_per_year"
        tiles += [
            ("Trend", "trend_ppm", "trend_uncertainty_ppm", "ppm", "without the seasonal cycle"),
            ("Growth", *growth, "ppm a year", "provisional: it will be revised"),
        ]
    yield "<dl>"
    for label, column, error, unit, remark in tiles:
        yield (
            f"<div><dt>{label}</dt><dd><b>{_number(row[column])}</b> ± {_number(row[error])} "
            f"{unit}<br><small>{remark}</small></dd></div>"
        )
    yield "</dl>"
    text = f"In {_spelt(month)} the atmosphere held {_number(row['co2_ppm'])} ppm of CO₂"
    if before := state.months.get(f"{int(month[:4]) - 1}{month[4:]}"):
        rise_ppm = float(row["co2_ppm"]) - float(before["co2_ppm"])
        text += (
            f", {abs(rise_ppm):.2f} ppm {'more' if rise_ppm >= 0 else 'less'} than a year before"
        )
    short = f" Trend and growth need a run of {MIN_MONTHS} months." * (not row["trend_ppm"])
    yield _p(f"{text}. This is the mean from the ground to the top of the atmosphere.{short}")


def _years(state: State) -> Iterator[str]:
    yield '<section class="years"><h2>Annual means</h2>'
    rows = [
        (
            year,
            _with_error(row["co2_ppm"], row["uncertainty_ppm"]),
            _with_error(row["increase_ppm"], row["increase_uncertainty_ppm"]),
            _number(row["noaa_increase_ppm"]),
            row["n_months"],
            _status(row),
        )
        for year, row in reversed(list(state.years.items()))
    ]
    header = ("Year", "CO₂ (ppm)", "Increase (ppm)", "NOAA's increase (ppm)", "Months", "Status")
    yield _table(header, rows) if rows else _p("No year has enough months yet.")
    yield _p(
        "Up to two missing months of a year are filled from trend and season. An increase is one "
        "annual mean less that of the year before. NOAA's is the same for its global surface "
        "series, and so is not the growth from January to December that NOAA announces.",
        "note",
    )
    yield "</section>"


def _changes(state: State, changes: Differences | None) -> Iterator[str]:
    yield "<h2>What changed since last month's bulletin</h2>"
    if changes is None:
        yield _p("No bulletin of an earlier month is kept, so there is nothing to compare with.")
        return
    moves = changes["months"]
    new = [move["month"] for move in moves if move["before_ppm"] is None]
    gone = [move for move in moves if move["after_ppm"] is None]
    revised = [move for move in moves if abs(move["change_ppm"] or 0) >= 0.005]
    lines = [f"New: {_span(new)}."] if new else []
    if growth := changes["largest_growth_change"]:
        lines.append(
            f"Growth was revised most for {_spelt(growth['month'])}: from "
            f"{_number(growth['before_ppm_per_year'])} to {_number(growth['after_ppm_per_year'])} "
            "ppm a year."
        )
    lines += [f"{text[0].upper()}{text[1:]}." for text in changes["general"]]
    if not revised and not gone:
        lines.append("No earlier month moved by as much as 0.01 ppm.")
    yield _p(f"Compared with {changes['before']}.", "note") + _list(lines)
    if revised or gone:
        yield from _revisions([*gone, *revised])


def _revisions(moves: Sequence[MonthMove]) -> Iterator[str]:
    """Give months of one cause one line, as a new offset or set moves years of them."""
    by_cause = defaultdict(list)
    for move in sorted(moves, key=lambda move: move["month"], reverse=True):
        why = "; ".join(dict.fromkeys(cause["text"] for cause in move["causes"]))
        by_cause[why, move["after_ppm"] is None].append(move)
    rows = []
    for (why, is_gone), own in by_cause.items():
        sizes = sorted(move["change_ppm"] or 0 for move in own)
        size = " to ".join(dict.fromkeys(_number(one, "+") for one in (sizes[0], sizes[-1])))
        rows.append((_span([move["month"] for move in own]), "removed" if is_gone else size, why))
    yield _table(("Months", "Change (ppm)", "Why"), rows[:_MOST_LINES])
    if len(rows) > _MOST_LINES:
        yield _p(f"And {len(rows) - _MOST_LINES} more, which co2watch diff lists.", "note")


def _span(months: Sequence[str]) -> str:
    if len(months) == 1:
        return _spelt(months[0])
    return f"{len(months)} months from {_spelt(min(months))} to {_spelt(max(months))}"


def _sources(state: State, drawn: Sequence[str]) -> Iterator[str]:
    given = state.provenance["citation"]
    yield "<h2>Data and credit</h2>"
    yield _list(f"{role['product']} {role['reason']}." for role in state.provenance["products"])
    yield _p(state.provenance["credit"])
    yield _p(f"Cite as: {citation.in_words(state, state.label, state.published_at)}")
    yield _p(f"Licence: {given['licence']}") * bool(given["licence"])
    yield _p(
        "Errors are one standard error. They leave out any bias of the product that sets the "
        f"level. Made by co2watch {state.software_version}, after the method of the NIES GOSAT "
        f"Project (2016). Beside this page: {', '.join(['record.csv', 'annual.csv', *drawn])}.",
        "note",
    )

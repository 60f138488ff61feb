"""Small pieces of HTML. Arguments are markup unless they are called `text`."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from html import escape


def moment(local_time: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=local_time)


def clock_text(local_time: float) -> str:
    return f"{moment(local_time):%H:%M}"


def date_text(local_time: float, weekday: bool = False) -> str:
    day = moment(local_time)
    return f"{day:%a} {day.day} {day:%b %Y}" if weekday else f"{day.day} {day:%B %Y}"


def duration_text(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours and minutes else f"{hours} h" if hours else f"{minutes} min"


def percent_text(share: float) -> str:
    """Never rounds some to none, or nearly all to all."""
    return "&lt;1%" if 0 < share < 0.005 else "&gt;99%" if 0.995 <= share < 1 else f"{share:.0%}"


def section(anchor: str, title: str, *parts: str) -> str:
    return f'<section id="{anchor}"><h2>{title}</h2>\n{"".join(parts)}</section>\n'


def note(content: str) -> str:
    return f'<p class="note">{content}</p>'


def banner(text: str) -> str:
    return f'<p class="banner">{escape(text)}</p>'


def folded(summary: str, content: str) -> str:
    return f"<details><summary>{summary}</summary>{content}</details>\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], marked_row: int | None = None) -> str:
    head = "".join(f'<th scope="col">{cell}</th>' for cell in header)
    body = "".join(
        ('<tr class="marked">' if number == marked_row else "<tr>")
        + f'<th scope="row">{row[0]}</th>{"".join(f"<td>{cell}</td>" for cell in row[1:])}</tr>'
        for number, row in enumerate(rows)
    )
    return f'<div class="scrolls"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def stacked_bar(parts: Iterable[tuple[str, float]]) -> str:
    """One bar from (colour class, size) parts. The same numbers always stand beside it in words."""
    parts = list(parts)
    total = sum(size for _, size in parts)
    spans = "".join(f'<i class="{colour}" style="flex:{100 * size / total:.2f}"></i>' for colour, size in parts if size)
    return f'<div class="bar" aria-hidden="true">{spans}</div>'


def key(items: Iterable[tuple[str, str]]) -> str:
    """What each (colour class, label) of a bar means."""
    entries = "".join(f'<li><i class="swatch {colour}"></i><span>{label}</span></li>' for colour, label in items)
    return f'<ul class="key">{entries}</ul>'

"""`--report`: one HTML page that needs no other file. The console's own scripts draw in it."""

import base64
import json
import posixpath
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from thetastream.errors import InvalidInputError
from thetastream.estimation.answer import Answer
from thetastream.estimation.results import Estimate, summary_of
from thetastream.estimation.summary import as_html
from thetastream.printing import printable

_STATIC = files("thetastream") / "console" / "static"
_STYLES = "vendor/uplot/uPlot.min.css", "css/base.css", "css/controls.css", "css/pictures.css"
_IMPORT = re.compile(r'(?<= from ")\.[^"]+')
#: The page can fetch nothing, whatever a column is called.
_POLICY = "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'"


def check_target(path: Path | None, log: Path) -> None:
    """Refuse a file that cannot be written, before a long log is read for it."""
    if path is None:
        return
    if path.resolve() == log.resolve() or (path.exists() and log.exists() and path.samefile(log)):
        raise InvalidInputError(f"{path} is the log, and will not be overwritten")
    if not path.parent.is_dir():
        raise InvalidInputError(f"cannot write {path}: there is no folder {path.parent}")


def write_report(
    path: Path,
    title: str,
    answer: Answer,
    estimate: Estimate | None,
    definition: dict[str, Any] | None,
    findings: Sequence[str] = (),
) -> None:
    rest = answer.sentence.removeprefix(answer.headline)
    warnings = estimate.warnings if estimate else []
    unit = "s" if "period" in (definition or {}) else "samples"
    # The warnings stand above the pictures.
    bare = estimate and estimate.model_copy(update={"warnings": []})
    figures = as_html(summary_of(bare, unit)) if bare else ""
    body = [
        f"<h1>{_text(title)}</h1>",
        f'<section class="card answer" data-trust="{answer.trust}"><p><strong class="headline">'
        f"{_text(answer.headline)}</strong>{_text(rest)}</p></section>",
        *(f'<p class="notice" data-status="caution">{_text(w.message)}</p>' for w in warnings),
        '<div id="pictures"><noscript>The pictures need JavaScript.</noscript></div>',
        _card("Findings", f'<ul class="findings">{_each("li", findings)}</ul>') if findings else "",
        _card("The estimate", f'<div class="scrolling plain">{figures}</div>') if estimate else "",
        _card("Definition", _each("pre", [json.dumps(definition, ensure_ascii=False)]))
        if definition
        else "",
        f'<p class="hint">Written by thetastream {version("thetastream")}.</p>',
    ]
    page = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{_text(title)} · thetastream</title>
<style>{"".join(map(_read, _STYLES))}</style>
</head>
<body>
<main class="column stack">{"".join(body)}</main>
<script type="application/json" id="answer">{_as_data(answer.model_dump(mode="json"))}</script>
<script src="{_address(_read("vendor/uplot/uPlot.iife.min.js"))}"></script>
<script type="importmap">{_as_data({"imports": _modules("js/report.js", {})})}</script>
<script type="module">import "js/report.js";</script>
</body>
</html>
"""
    path.write_text(page, encoding="utf-8", errors="replace")


def _text(text: str) -> str:
    return escape(printable(text))


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{_text(text)}</{tag}>" for text in texts)


def _card(title: str, content: str) -> str:
    return f'<section class="card stack tight"><h2>{title}</h2>{content}</section>'


def _as_data(document: object) -> str:
    """JSON in which nothing can end the script element."""
    return json.dumps(document).replace("<", "\\u003c")


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """A module and all that it imports, each under its path and with its text as its address."""

    def absolute(relative: re.Match[str]) -> str:
        imported = posixpath.normpath(posixpath.join(posixpath.dirname(name), relative[0]))
        _modules(imported, found)
        return imported

    if name not in found:
        found[name] = _address(_IMPORT.sub(absolute, _read(name)))
    return found


def _address(script: str) -> str:
    return f"data:text/javascript;charset=utf-8;base64,{base64.b64encode(script.encode()).decode()}"


def _read(name: str) -> str:
    return _STATIC.joinpath(*name.split("/")).read_text(encoding="utf-8")

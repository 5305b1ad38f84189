"""Every option that an error suggests leads to a result."""

import io
import json
import re
import shlex

import openpyxl
import pytest

from tests.support.commands import call

COUNT = 40
ROWS = [(t, 18 + t * 7 % 11 / 2, int(t * 7 % 11 + t % 4 < 7)) for t in range(COUNT)]
FLAGS = ("--input", "temp", "--output", "heating", "--json")
#: An option with its value, if it takes one. A full stop or a comma after it is the sentence's.
OPTION = re.compile(
    r"(leave out )?(--(?:long|newest-first|no-header|skip-bad-rows|pad-rows|index-column)(?![\w-])"
    r"|--[a-z-]+ (?:'[^']*'|\S*[^\s.,]))",
    re.IGNORECASE,
)


def table(row="{t},{temp},{on}", top="time,temp,heating\n", odd=None, rows=ROWS):
    """A log with each row in one form, or its eighth in another."""
    return top + "".join(
        (odd if odd and t == 7 else row).format(
            t=t, temp=temp, on=on, comma=str(temp).replace(".", ","), state=("idle", "heat")[on]
        )
        + "\n"
        for t, temp, on in rows
    )


def objects(on="{on}", odd=None):
    return table('{{"time": {t}, "temp": {temp}, "heating": ' + on + "}}", "", odd)


def listed(tag="", top="time,name,value\n", on="{on}", rows=ROWS):
    temps = table("{t},temp,{temp}" + tag, top, rows=rows)
    return temps + table("{t},heating," + on + tag, "", rows=rows)


def workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for sheet in (book.create_sheet("Day 1"), book.create_sheet("Day 2")):
        for row in [("time", "temp", "heating"), *ROWS]:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


TAGGED = "time,name,value,room\n"
#: A log, the options first tried, and what its owner would put for each placeholder.
CASES = {
    "states": (table("{t},{temp},{state}"), ""),
    "states, all skipped": (table("{t},{temp},{state}"), "--skip-bad-rows"),
    "a state beside off": (table("{t},{temp},{state}").replace("idle", "off"), ""),
    "states of one signal among many": (listed(on="{state}") + "0,x,1\n" * 200, "--long"),
    "states in objects": (objects('"{state}"'), ""),
    "a word for no value": (table(odd="{t},OPEN,{on}"), "", {"WORD=X": "open=20"}),
    "a damaged cell": (table(odd="{t},2#1,{on}"), ""),
    "a damaged cell, and states": (table("{t},{temp},{state}", odd="{t},2#1,heat"), ""),
    "a damaged object": (objects(odd="reboot"), ""),
    "a code in the output": (table(odd="{t},{temp},255"), ""),
    "an analogue output": (table("{t},{temp},{on}.25"), ""),
    "a short row": (table(odd="{t},{temp}"), ""),
    "a short row, and states": (table("{t},{temp},{state}", odd="{t},{temp}"), ""),
    "all rows short": (table(top="time,temp,heating,note\n"), ""),
    "a hole between spaces": (table("{t} {temp} {on}", "time temp heating\n", "{t} {on}"), ""),
    "a label on each row": (table("{on},{on},{on}", "temp,heating\n"), ""),
    "either mark": (table("{t};1.{t:03};{on}", "time;temp;heating\n"), ""),
    "only one mark": (table("{t};90{on};{on},0", "time;temp;heating\n", "7;1,025;1,0"), ""),
    "the wrong mark given": (table("{t};{comma};{on}", "time;temp;heating\n"), "--decimal point"),
    "no header": (table("10:00:{t:02},{temp},{on}", ""), ""),
    "a title": (table("{temp} {on}", "Bench 4\n"), "--column temp=1 --column heating=2"),
    "a preamble": (table("10:00:{t:02},{on},{temp}", "Name : heating\nName : temp\n"), ""),
    "names in a title": (table("10:00:{t:02},{temp},{on}", "Channels: temp heating\n"), ""),
    "another name": (table(top="time,T1,heating\ns,°C,\n"), "", {"COLUMN": "T1"}),
    "one name twice": (table("{temp},{temp},{on}", "Temp,TEMP,heating\n"), ""),
    "two sheets": (workbook(), ""),
    "long, read as wide": (listed(), ""),
    "long without a header": (listed(top=""), ""),
    "wide, read as long": (table(), "--long"),
    "long with other headings": (listed(",x", "a,b,c,d\n"), "", {"TIME,NAME,VALUE": "a,b,c"}),
    "long with another name": (listed().replace("temp", "T1"), "--long", {"=NAME": "=T1"}),
    "newest first": (listed(rows=ROWS[::-1]), "--long"),
    "not newest first": (listed(), "--long --newest-first"),
    "two rooms": (listed(",main hall", TAGGED) + listed(",shed", ""), ""),
    "two rooms, one heater": (table("{t},temp,3,shed", TAGGED) + listed(",hall", ""), "--long"),
    "at their own times": (table("{t},temp,{temp}\n{t}.5,heating,{on}", "t,name,value\n"), ""),
}


def choices(message, fill):
    """Each way forward that a message offers. Options that stand side by side go together."""
    for placeholder, value in fill.items():
        message = message.replace(placeholder, value)
    found, end = [], None
    for match in OPTION.finditer(message):
        if match.start() - 1 != end:
            found.append((bool(match[1]), []))
        found[-1][1].extend(shlex.split(match[2]))
        end = match.end()
    return found


def follow(path, options, fill, steps):
    """The number of observations at the end of every way that the errors offer."""
    failure, output, _ = call("fit", path, *FLAGS, *options)
    if not failure:
        return [json.loads(output)["count"]]
    ways = choices(failure, fill)
    assert ways, f"after {options}, a dead end: {failure}"
    assert steps, f"after {options}, still: {failure}"
    counts = []
    for left_out, given in ways:
        changed = [o for o in options if o not in given] if left_out else [*options, *given]
        counts += follow(path, changed, fill, steps - 1)
    return counts


@pytest.mark.parametrize("name", CASES)
def test_following_any_advice_gives_a_result_from_nearly_every_row(name, tmp_path):
    log, options, fill = (*CASES[name], {})[:3]
    (path := tmp_path / "log").write_bytes(log if isinstance(log, bytes) else log.encode())
    assert call("fit", path, *FLAGS, *options.split())[0]
    assert min(follow(path, options.split(), fill, steps=3)) >= COUNT - 1


@pytest.mark.parametrize(
    "log",
    [
        table("{t},{t}. Feb 2025,{on}"),
        table("{t},{temp} W,{on}", odd="{t},1.2 kW,{on}"),
        table("{t},,{on}"),
        table("{t},{temp}"),
    ],
    ids=["dates", "two units", "an empty column", "a column short"],
)
def test_no_option_is_offered_where_none_would_help(log, tmp_path):
    (path := tmp_path / "log").write_text(log)
    failure, _, remarks = call("fit", path, *FLAGS)
    assert failure
    assert "--" not in (failure + remarks).replace(str(path), "")

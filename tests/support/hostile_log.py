"""A small log whose columns have names that would be markup, or would end a script."""

import csv
import io

from tests.support.unknown_plant import observations

INPUT = '</script><img src=x onerror="window.hacked=1"> a=b'
IDLE = "__proto__"
OUTPUT = "<b>o2</b><!--"


def hostile_csv():
    columns, text = observations(500), io.StringIO()
    csv.writer(text).writerows([(INPUT, IDLE, OUTPUT), *zip(*columns.values(), strict=True)])
    return text.getvalue()

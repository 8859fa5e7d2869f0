#!/usr/bin/env python3
"""Has LibreOffice save one table in Spanish, Portuguese and Russian settings, beside this script.

    apt-get install --no-install-recommends libreoffice-calc
    tests/black_box/import/libreoffice/make.py

LibreOffice chooses the separators, the order of a date and the names of its month and weekday.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

HERE = Path(__file__).resolve().parent


class Setting(NamedTuple):
    locale: str
    # The code page of a CSV file, as LibreOffice numbers it: Windows-1252 or Windows-1251.
    code_page: int
    sign: str
    currency: str
    status: str
    interval: str
    name: str


SETTINGS = [
    Setting("es-CO", 1, "$", "COP", "Activo", "Mensual", "Núñez Peña"),
    Setting("pt-BR", 1, "R$", "BRL", "Ativa", "Mensal", "Conceição"),
    Setting("ru-RU", 34, "руб.", "RUB", "Активна", "Ежемесячно", "Иванова"),
]
HEADER = (
    "provider_id status last_name customer_id phone amount currency interval created_at stopped_at"
)
PROFILE = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale"><value>{}</value></prop></item></oor:items>"""
SPACES = {"office": "office", "style": "style", "table": "table", "text": "text", "number": "datastyle"}


def text(value: str) -> str:
    paragraph = f"<text:p>{escape(value)}</text:p>"
    return f'<table:table-cell office:value-type="string">{paragraph}</table:table-cell>'


def typed(kind: str, value: str, style: str = "Default") -> str:
    name = "date-value" if kind == "date" else "value"
    attributes = f'table:style-name="{style}" office:value-type="{kind}" office:{name}="{value}"'
    return f"<table:table-cell {attributes}/>"


def styles(sign: str) -> str:
    def between(words: str) -> str:
        return f"<number:text>{words}</number:text>"

    day, year = '<number:day number:style="long"/>', '<number:year number:style="long"/>'
    formats = {
        "padded": ("number", '<number:number number:min-integer-digits="8" number:decimal-places="0"/>'),
        "money": (
            "currency",
            f"<number:currency-symbol>{sign}</number:currency-symbol>{between(' ')}"
            '<number:number number:decimal-places="2" number:min-integer-digits="1" number:grouping="true"/>',
        ),
        "time": (
            "date",
            f'{day}{between("/")}<number:month number:style="long"/>{between("/")}{year}{between(" ")}'
            f'<number:hours number:style="long"/>{between(":")}<number:minutes number:style="long"/>',
        ),
        "long": (
            "date",
            f'<number:day-of-week number:style="long"/>{between(", ")}{day}{between(" ")}'
            f'<number:month number:style="long" number:textual="true"/>{between(" ")}{year}',
        ),
    }
    # With these, LibreOffice takes the setting's own format that has the same parts.
    own = 'number:automatic-order="true"'
    extra = {"time": own, "long": f'{own} number:format-source="language"'}
    return "".join(
        f'<number:{kind}-style style:name="{name}-format" {extra.get(name, "")}>{parts}</number:{kind}-style>'
        f'<style:style style:name="{name}" style:family="table-cell" style:data-style-name="{name}-format"/>'
        for name, (kind, parts) in formats.items()
    )


def document(setting: Setting) -> str:
    row = [
        typed("float", "1001"),
        text(setting.status),
        text(setting.name),
        typed("float", "4321", "padded"),
        text("+51 992 212 092"),
        typed("float", "1529.9", "money"),
        text(setting.currency),
        text(setting.interval),
        typed("date", "2026-06-25T14:30:00", "time"),
        typed("date", "2026-07-02", "long"),
    ]
    lines = [[text(name) for name in HEADER.split()], row]
    rows = "".join(f"<table:table-row>{''.join(cells)}</table:table-row>" for cells in lines)
    spaces = " ".join(
        f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for prefix, name in SPACES.items()
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><office:document {spaces} office:version="1.2" '
        'office:mimetype="application/vnd.oasis.opendocument.spreadsheet">'
        f"<office:automatic-styles>{styles(setting.sign)}</office:automatic-styles><office:body>"
        f'<office:spreadsheet><table:table table:name="1">{rows}</table:table></office:spreadsheet>'
        "</office:body></office:document>"
    )


def save(setting: Setting, folder: Path) -> None:
    (folder / "user").mkdir()
    (folder / "user/registrymodifications.xcu").write_text(PROFILE.format(setting.locale))
    source = folder / f"{setting.locale}.fods"
    source.write_text(document(setting), encoding="utf-8")
    office = ["soffice", f"-env:UserInstallation={folder.as_uri()}", "--headless"]
    # Semicolons and quotation marks, with each cell as it is shown.
    csv = f"csv:Text - txt - csv (StarCalc):59,34,{setting.code_page},1,,0,false,true,true"
    for kind in [csv, "xlsx", "xls", "ods"]:
        subprocess.run([*office, "--convert-to", kind, "--outdir", HERE, source], check=True)


if __name__ == "__main__":
    for each in SETTINGS:
        with tempfile.TemporaryDirectory() as scratch:
            save(each, Path(scratch))

"""Writes one file that passes a limit of an import: oversized.py CASE FILE."""

import sys
from collections.abc import Iterable
from itertools import chain, repeat
from zipfile import ZIP_DEFLATED, ZipFile

MIB = 1 << 20
KINDS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
LINK = '<Relationships><Relationship Id="a" Type="%s/%s" Target="%s"/></Relationships>'
ROW = b'<row><c t="s"><v>0</v></c></row>'


def archive(path: str, parts: dict[str, Iterable[bytes]]) -> None:
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as file:
        for name, pieces in parts.items():
            with file.open(name, "w") as part:
                part.writelines(pieces)


def xlsx(path: str, strings: Iterable[bytes], rows: bytes = ROW) -> None:
    sheets = '<sheets><sheet name="a" sheetId="1" r:id="a"/></sheets>'
    parts = {
        "_rels/.rels": LINK % (KINDS, "officeDocument", "xl/workbook.xml"),
        "xl/workbook.xml": f'<workbook xmlns:r="{KINDS}">{sheets}</workbook>',
        "xl/_rels/workbook.xml.rels": LINK % (KINDS, "worksheet", "worksheets/a.xml"),
        "xl/worksheets/a.xml": f"<worksheet><sheetData>{rows.decode()}</sheetData></worksheet>",
    }
    shared = {"xl/sharedStrings.xml": chain([b"<sst>"], strings, [b"</sst>"])}
    archive(path, {name: [xml.encode()] for name, xml in parts.items()} | shared)


def ods(path: str, rows: int, columns: int, text: str) -> None:
    content = (
        f'<table:table table:name="a"><table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}" office:value-type="string">'
        f"<text:p>{text}</text:p></table:table-cell></table:table-row></table:table>"
    )
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": content,
    }
    archive(path, {name: [xml.encode()] for name, xml in parts.items()})


def string(pieces: Iterable[bytes]) -> Iterable[bytes]:
    return chain([b"<si><t>"], pieces, [b"</t></si>"])


def write(case: str, path: str) -> None:
    match case:
        case "open_quote":
            with open(path, "wb") as file:
                file.write(b'provider_id,status,last_name\n1,active,"')
                file.writelines(repeat(b"2,active," + b"a" * 4000 + b"\n", 40_000))
        case "many_columns":
            with open(path, "wb") as file:
                file.write(b"provider_id,status\n")
                file.writelines(repeat(b"a" + b"," * 500_000 + b"\n", 50))
        case "long_string":
            xlsx(path, string(repeat(b"a" * MIB, 300)))
        case "repeated_string":
            xlsx(path, string([b"a" * 32_000]), b"<row>" + ROW[5:-6] * 16_000 + b"</row>")
        case "many_strings":
            xlsx(path, repeat(b"<si/>" * 1_000_000, 24))
        case "ods_cells":
            ods(path, 90_000, 1000, "a")
        case "ods_text":
            ods(path, 1, 16_000, "a" * 32_000)
        case _:
            sys.exit(f"no such case: {case}")


if __name__ == "__main__":
    write(sys.argv[1], sys.argv[2])

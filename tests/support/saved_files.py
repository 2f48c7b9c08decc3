"""Writes the files that a case describes."""

import gzip

from openpyxl import Workbook


def save(path, content):
    """`content` is a text, or has `text` with an `encoding` or `gzip`, or `hex`, or `sheets`."""
    content = {"text": content} if isinstance(content, str) else content
    if "sheets" in content:
        workbook = Workbook()
        workbook.remove(workbook.active)
        for name, rows in content["sheets"].items():
            sheet = workbook.create_sheet(name)
            sheet.sheet_state = "hidden" if name in content.get("hidden", ()) else "visible"
            for row in rows:
                sheet.append(row)
            for cell, number_format in content.get("formats", {}).items():
                sheet[cell].number_format = number_format
        workbook.save(path)
    elif "hex" in content:
        path.write_bytes(bytes.fromhex(content["hex"]))
    else:
        data = content["text"].encode(content.get("encoding", "utf-8"))
        path.write_bytes(gzip.compress(data) if content.get("gzip") else data)
    return path

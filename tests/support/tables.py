"""Reading back the tables that people see."""

from html.parser import HTMLParser


def cells(markdown, table=0):
    found = [part for part in markdown.replace("\\", "").split("\n\n") if part.startswith("|")][table]
    header, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in found.splitlines())
    return [header, *rows]


def html_rows(page):
    rows = []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            if tag == "tr":
                rows.append([])
            elif tag in ("td", "th"):
                rows[-1].append("")

        def handle_data(self, data):
            if rows and rows[-1] and "\n" not in data:
                rows[-1][-1] += data

    Reader().feed(page.partition("</table>")[0])
    return rows

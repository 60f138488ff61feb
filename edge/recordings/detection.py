"""Chooses a file's reader by its content."""

from contextlib import closing, suppress
from itertools import islice

from edge.errors import InputError
from edge.recordings.collector import Collector
from edge.recordings.files import InputFile
from edge.recordings.formats import event_log
from edge.recordings.table import HEADER_WITHIN_ROWS, SEPARATORS, Header, Table, TextRows


def read_file(file: InputFile, out: Collector) -> None:
    if not file.start(4096).strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        raise InputError("the file is empty")
    for separator in SEPARATORS:
        source = TextRows(file, separator)
        with suppress(StopIteration), closing(iter(source)) as rows:
            for line, row in islice(rows, HEADER_WITHIN_ROWS):
                if event_log.recognises(header := Header(row)):
                    out.format_name, out.place = event_log.NAME, line
                    return event_log.read(Table(source, header, line, out), out)
    raise InputError("found no header such as time,kind,value,minutes")

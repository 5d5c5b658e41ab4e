"""What batches use of Dask and xlsxwriter that they do not promise. A failure says what moved."""

import zipfile

import pytest
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileSizeError

from acc_epq.runners.output import xlsx_writer
from acc_epq.runners.studies import workers


def test_dasks_executor_holds_its_client():
    executors = pytest.importorskip("distributed.cfexecutor")
    client = object()
    executor = executors.ClientExecutor(client)
    assert workers._dask_client_of(executor) is client, "see runners/studies/workers.py"


def test_xlsxwriter_holds_the_open_file_of_a_sheets_rows():
    with Workbook("book.xlsx", {"constant_memory": True, "tmpdir": "."}) as book:
        file = getattr(book.add_worksheet(), "row_data_fh", None)
        assert file and not file.closed, "see runners/output/xlsx_writer.py"


def test_the_archive_that_xlsxwriter_leaves_open_can_be_found(monkeypatch):
    archives = []
    open_archive = zipfile.ZipFile.__init__

    def open_and_keep(archive, *arguments, **options):
        archives.append(archive)
        open_archive(archive, *arguments, **options)

    monkeypatch.setattr(zipfile.ZipFile, "__init__", open_and_keep)
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    book = Workbook("book.xlsx", {"tmpdir": "."})
    with pytest.raises(FileSizeError) as caught:
        book.close()
    xlsx_writer._close_archive(caught.value)
    assert [archive.fp for archive in archives] == [None], "see runners/output/xlsx_writer.py"

"""Tells a file's format from its first bytes, and names those that are not read."""

import re
import zipfile
from enum import StrEnum

from queuemodel.errors import BadInput

HEAD_BYTES = 1024


class Format(StrEnum):
    GZIP = "gzip file"
    BZIP2 = "bzip2 file"
    XZ = "xz file"
    ZIP = "zip file"
    PARQUET = "Parquet file"
    WORKBOOK = "Excel workbook"
    NPY = ".npy file"
    NPZ = ".npz file"
    MATLAB = ".mat file"
    HDF5 = "HDF5 or MATLAB 7.3 file"
    PCAP = "pcap capture"
    PCAPNG = "pcapng capture"
    TEXT = "text file"


SIGNATURES = {
    rb"\x1f\x8b": Format.GZIP,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": Format.BZIP2,
    rb"\xfd7zXZ\x00": Format.XZ,
    rb"PK(\x03\x04|\x05\x06)": Format.ZIP,
    rb"PAR1[\x00-\x1f]": Format.PARQUET,
    rb"\x93NUMPY": Format.NPY,
    rb"(.{512})?\x89HDF\r\n|MATLAB 7\.3 MAT": Format.HDF5,
    rb".{124}(\x00\x01IM|\x01\x00MI)": Format.MATLAB,
    rb"\xa1\xb2(\xc3\xd4|\x3c\x4d|\xcd\x34)|(\xd4\xc3|\x4d\x3c|\x34\xcd)\xb2\xa1": Format.PCAP,
    rb"\n\r\r\n.{4}(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)": Format.PCAPNG,
}
UNPACK, EXPORT, AS_XLSX = "Unpack it first.", "Export its table as CSV or Parquet.", "Save it as .xlsx or CSV."
NOT_READ = {
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", UNPACK),
    rb"\x04\x22\x4d\x18": ("an LZ4 file", UNPACK),
    rb"\x1f\x9d": ("a Unix compress (.Z) file", UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", UNPACK),
    rb"Rar!\x1a": ("a RAR archive", UNPACK),
    rb".{257}ustar[\x00 ]": ("a tar archive", UNPACK),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook (.xls) or one with a password", AS_XLSX),
    rb"PK.{28}mimetypeapplication/vnd.oasis": ("an OpenDocument file", AS_XLSX),
    rb"SQLite format 3": ("an SQLite database", EXPORT),
    rb".{8}DUCK": ("a DuckDB database", EXPORT),
    rb"ARROW1\x00|FEA1": ("an Arrow or Feather file", EXPORT),
    rb"ORC[\x00-\x1f]": ("an ORC file", EXPORT),
    rb"Obj\x01": ("an Avro file", EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", EXPORT),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": ("an R data file", EXPORT),
    rb"\$FL[23]": ("an SPSS file", EXPORT),
    rb"<stata_dta>": ("a Stata file", EXPORT),
    rb"ElfFile\x00": ("a Windows event log", EXPORT),
    rb"\x80[\x02-\x05]": ("a pickle", "Pickles can run code: save the numbers as .npy, Parquet or CSV."),
    rb"# Created by Octave|Octave-1-[LB]": ("a file in Octave's own format", "Save it with save('-v7', ...)."),
    rb"snoop\x00|GMBU|RTSS": ("a capture of another kind than pcap", "Convert it to pcapng."),
    rb"%PDF-": ("a PDF document", "Give the data that it was made from."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Give the data that it was made from."),
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html))": ("an XML or HTML page", EXPORT),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with git lfs pull."),
}
# Version 4 of .mat has no signature. The others are here so that a damaged file is called by its name.
BY_SUFFIX = {".mat": Format.MATLAB, ".npy": Format.NPY, ".npz": Format.NPZ, ".parquet": Format.PARQUET}


def format_of(head: bytes, suffix: str) -> Format:
    for signature, (name, advice) in NOT_READ.items():
        if re.match(signature, head, re.DOTALL):
            raise not_read(name, advice)
    for signature, found in SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return found
    return BY_SUFFIX.get(suffix.lower(), Format.TEXT)


def format_of_zip(archive: zipfile.ZipFile) -> Format:
    """Workbooks and .npz files are zip files too."""
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise not_read("a binary Excel workbook (.xlsb)", AS_XLSX)
    if "[Content_Types].xml" in names:
        if not any(name.startswith("xl/") for name in names):
            raise not_read("an Office document other than a workbook", EXPORT)
        return Format.WORKBOOK
    return Format.NPZ if names and all(name.endswith(".npy") for name in names) else Format.ZIP


def not_read(name: str, advice: str) -> BadInput:
    return BadInput("", f"is {name}, which is not read. {advice}")

"""Check that a tasi wheel holds the sample of DLR-HT that our figures were measured on."""

import hashlib
import sys
import zipfile

MEMBER = "tasi/dataset/data/DLR-Highway-Traffic-dataset_v1-1-0.zip"
SHA256 = "d55300b9f6fdae30cb04578b310aa22b51c247df9d1900515ce5e893576e2cdd"

wheel = sys.argv[1]
try:
    with zipfile.ZipFile(wheel) as archive, archive.open(MEMBER) as sample:
        found = hashlib.file_digest(sample, "sha256").hexdigest()
except (OSError, KeyError, zipfile.BadZipFile) as error:
    sys.exit(f"Error: cannot read the sample in {wheel}: {error}. Delete the file and try again")
if found != SHA256:
    sys.exit(f"Error: the sample in {wheel} has the SHA-256 {found}, not {SHA256}")

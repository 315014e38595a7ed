"""The Python clients of clients.ts. Usage: libraries.py FUNCTION BUCKET FOLDER"""

import os
import sys
from pathlib import Path

ENDPOINT = os.environ["AWS_ENDPOINT_URL"]
KEY = os.environ["AWS_ACCESS_KEY_ID"]
SECRET = os.environ["AWS_SECRET_ACCESS_KEY"]
REGION = os.environ["AWS_DEFAULT_REGION"]
CA_FILE = os.environ.get("AWS_CA_BUNDLE")


def files_in(folder):
    return [(path, str(path.relative_to(folder))) for path in folder.rglob("*") if path.is_file()]


def with_parents(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def boto3_bucket(name):
    import boto3

    return boto3.resource("s3", endpoint_url=ENDPOINT).Bucket(name)


def boto3_upload(name, folder):
    bucket = boto3_bucket(name)
    bucket.create()
    for path, key in files_in(folder):
        bucket.upload_file(str(path), key)


def boto3_download(name, folder):
    bucket = boto3_bucket(name)
    for entry in bucket.objects.all():
        bucket.download_file(entry.key, str(with_parents(folder / entry.key)))


def pyarrow_s3():
    from pyarrow.fs import S3FileSystem

    return S3FileSystem(
        endpoint_override=ENDPOINT,
        access_key=KEY,
        secret_key=SECRET,
        region=REGION,
        tls_ca_file_path=CA_FILE,
        allow_bucket_creation=True,
    )


def pyarrow_upload(bucket, folder):
    s3 = pyarrow_s3()
    s3.create_dir(bucket)
    for path, key in files_in(folder):
        with s3.open_output_stream(f"{bucket}/{key}", compression=None) as stream:
            stream.write(path.read_bytes())


def pyarrow_download(bucket, folder):
    from pyarrow.fs import FileSelector

    s3 = pyarrow_s3()
    for entry in s3.get_file_info(FileSelector(bucket, recursive=True)):
        if entry.is_file:
            with s3.open_input_file(entry.path) as file:
                with_parents(folder / Path(entry.path).relative_to(bucket)).write_bytes(file.read())


function, bucket_name, folder_name = sys.argv[1:]
globals()[function](bucket_name, Path(folder_name))

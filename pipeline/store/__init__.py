"""The Parquet store: a folder a table, readable by pandas alone. See docs/store.md."""

from pipeline.store.files import StoreError
from pipeline.store.reading import Store

__all__ = ["Store", "StoreError"]

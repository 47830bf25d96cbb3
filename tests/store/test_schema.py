import pytest
import xarray as xr
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import text

from co2watch.errors import UsageError
from co2watch.formats.registry import read_file
from co2watch.store import migrate
from co2watch.store.models import Base
from tests.harness import new_store


def test_the_migrations_build_the_models(store):
    with store.read() as db:
        assert compare_metadata(MigrationContext.configure(db.connection()), Base.metadata) == []
        assert store.settings.database_url or db.scalar(text("PRAGMA journal_mode")) == "wal"
    assert ScriptDirectory(str(migrate.SCRIPTS)).get_current_head() == migrate.HEAD


def test_a_newer_releases_database_is_refused(store):
    with store.write() as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(UsageError, match="newer co2watch"):
        new_store(store.settings.home)


def test_the_archive_returns_what_it_was_given(store, granules):
    dataset = read_file(granules[0])
    store.archive.put("ab12", dataset)
    xr.testing.assert_identical(store.archive.get("ab12"), dataset)
    assert list(store.archive.get("ab12", only=["time", "absent"])) == ["time"]

"""The `[retrieval]` table: the method's options, and how the service runs it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from co2watch.retrieval.options import RetrievalOptions

_METHOD = set(RetrievalOptions.model_fields) - {"prior_implied_by"}


class RetrievalSettings(RetrievalOptions):
    spectroscopy: Path = Field(
        Path("spectroscopy"), description="Folder of HITRAN and MT_CKD files; relative to the home"
    )
    cache: Path = Field(Path("state/tables"), description="Folder for the absorption tables")
    strategy: Literal["auto", "gosat", "tes"] = Field(
        "auto", description="gosat or tes; auto is tes for TES spectra and gosat for all others"
    )
    workers: int = Field(2, ge=1, description="Processes that retrieve, beside the other workers")
    niceness: int = Field(
        10, ge=0, le=19, description="Lowers their priority, as `nice` does; 0 leaves it as it is"
    )
    chunk_soundings: int = Field(32, ge=1, description="Soundings in one job")
    plane_wait_seconds: float = Field(
        86400, ge=0, description="How long a TES file waits for that of its other focal plane"
    )
    timeout_seconds: float = Field(
        3600, gt=0, description="Time limit for planning a granule, building tables included"
    )

    def strategy_for(self, product: str) -> Literal["gosat", "tes"]:
        if self.strategy == "auto":
            return "tes" if product == "tes" else "gosat"
        return self.strategy

    def method(self) -> dict[str, Any]:
        """Return the settings that decide a result, and not those of how it is reached."""
        return self.model_dump(mode="json", include={"spectroscopy", "strategy", *_METHOD})

    def options_json(self) -> str:
        return self.model_dump_json(include=_METHOD)

    def changed_options(self) -> str:
        """Return the method's options that are not the defaults as JSON, or "" if none is."""
        changed = self.model_dump_json(include=_METHOD, exclude_defaults=True)
        return "" if changed == "{}" else changed

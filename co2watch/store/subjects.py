"""What a job works on. A subject's fields are columns of the job, and its text is the job's key."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OfFile:
    file_id: int

    def __str__(self) -> str:
        return str(self.file_id)


@dataclass(frozen=True)
class OfGranule:
    granule_id: int

    def __str__(self) -> str:
        return str(self.granule_id)


@dataclass(frozen=True)
class OfChunk:
    """Some soundings of a granule of spectra."""

    granule_id: int
    chunk: int

    def __str__(self) -> str:
        return f"{self.granule_id}:{self.chunk}"


# Or the name of a publication, or of a receiver of messages.
Subject = OfFile | OfGranule | OfChunk | str

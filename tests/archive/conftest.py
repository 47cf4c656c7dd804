import pytest

from satpy_avhrr_pathfinder.outputs.jobs import attempt, drafts_of_a_run


@pytest.fixture
def without_workers(monkeypatch):
    """Run a command's jobs in this process, which saves the seconds that a worker needs to start."""

    def run_here(jobs, folder, workers, scheduler):
        with drafts_of_a_run(folder) as drafts:
            yield from (attempt(job, drafts.new(number)) for number, job in enumerate(jobs))

    monkeypatch.setattr("satpy_avhrr_pathfinder.cli.batch.run_jobs", run_here)

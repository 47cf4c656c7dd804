"""What a worker of ``convert`` does, in this process, which saves starting one."""

from satpy_avhrr_pathfinder.netcdf.conversion import conversions
from satpy_avhrr_pathfinder.netcdf.jobs import attempt, drafts_of_a_run


def convert_here(path, folder, **settings):
    [job] = conversions([str(path)], folder, **settings)
    with drafts_of_a_run(folder) as drafts:
        return attempt(job, drafts.new(0))

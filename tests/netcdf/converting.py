"""What a worker of ``convert`` does, in this process, which saves starting one."""

from satpy_avhrr_pathfinder.level1b.inputs import find_inputs
from satpy_avhrr_pathfinder.outputs.conversion import conversions
from satpy_avhrr_pathfinder.outputs.jobs import attempt, drafts_of_a_run


def convert_here(path, folder, **settings):
    [job] = conversions(find_inputs(path).files, folder, **settings)
    with drafts_of_a_run(folder) as drafts:
        return attempt(job, drafts.new(0))

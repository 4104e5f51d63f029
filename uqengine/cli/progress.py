"""Showing a study's progress until it ends."""

import time

from uqengine.cli.display import progress_bars, stage_begins
from uqengine.studies.job import Job, comparisons_ended, stages_begun
from uqengine.studies.study import Study

_STAGES = {
    "starting": "starting the workers and opening the store",
    "calibrating": "calibrating the model to the scans",
    "designing": "optimising the design",
    "solving": "solving the samples",
    "ended": "",
}


def show_progress(job: Job, study: Study) -> None:
    with progress_bars() as bars:
        wanted = {"calibrating": study.calibration, "designing": study.design}
        stages = {stage: bars.add_task(stage, total=None) for stage in wanted if wanted[stage]}
        comparing = bars.add_task("solving comparisons", visible=False)
        solving = bars.add_task("solving", total=None)
        announced = 0
        while True:
            ended, now, (compared, comparisons) = job.done(), job.progress(), comparisons_ended(job)
            for stage in stages_begun(job)[announced:]:
                announced += 1
                if words := _STAGES.get(stage, stage):
                    stage_begins(words)
            for stage, bar in stages.items():
                so_far = bars.tasks[bar].completed
                over = so_far and now.stage != stage
                bars.update(
                    bar, completed=now.iterations if now.stage == stage else so_far, total=so_far if over else None
                )
            bars.update(comparing, completed=compared, total=comparisons, visible=comparisons > 0)
            bars.update(solving, completed=now.done + now.failed, total=now.total)
            if ended:
                return
            time.sleep(0.2)

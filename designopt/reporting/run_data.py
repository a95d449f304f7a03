"""Reads a run folder for the report, however far the run has come."""

from dataclasses import replace

from designopt.reporting.journal_scan import StageScan, scan_journal
from designopt.result import Result
from designopt.storage.folder import RunFolder
from designopt.storage.records import StageState
from designopt.storage.run_result import build_result


class RunData:
    """All that the report shows, read from the run folder once."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.state, self.criteria = folder, folder.read_state(), folder.manifest.criteria
        # While a resumed run is under way, the result, details and figures are those of its last end.
        self.has_ended = self.state.status != "running" and folder.result_file.exists()
        self.stages = scan_journal(folder, wants_front=not self.has_ended)
        #: If the run has not ended, what it would give if it were interrupted now.
        self.result = folder.read_result() if self.has_ended else self._result_so_far()
        self.details = folder.read_details() if self.has_ended and self.result.best else {}

    def unit(self, name: str) -> str:
        return self.folder.manifest.units.get(name, "")

    def state_of(self, stage: StageScan) -> StageState | None:
        """A stage's entry in state.json, unless it has not begun."""
        return self.state.stages[stage.index] if stage.index < len(self.state.stages) else None

    def _result_so_far(self) -> Result:
        result = build_result(self.folder, self.state, self.stages, "interrupted", {})
        return replace(result, hypervolume=None, reference_point={})  # only the study has the reference point

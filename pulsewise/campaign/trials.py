"""The driver's side of trials: it hands out stretches, and accepts those of their volumes that prove right."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from consumers.archive.storage import put_in_place
from pipeline.settings.schema import Settings
from pulsewise.campaign.journal import Outcome
from pulsewise.campaign.stretches import Stretch, Tried, stretches
from pulsewise.campaign.surveys import Survey
from pulsewise.campaign.tally import Tally


class Trials:
    def __init__(self, tally: Tally, settings: Settings) -> None:
        self._tally = tally
        self._waiting: list[Tried] = []
        self._accepted = self._refuted = 0  # volumes
        self._is_trimmed = bool(settings.archive.max_gb or settings.archive.max_days)  # no files may wait out of sight

    def run(self, surveys: Sequence[Survey]) -> Iterator[tuple[Survey, Outcome]]:
        """Each survey with its outcome, in order."""
        pool, journal = self._tally.pool, self._tally.journal
        shares = (
            one if self._are_worthwhile() else replace(one, on_trial=False)
            for one in stretches(surveys, journal, pool.workers)
        )
        for stretch, found in pool.map(partial(Stretch.run, journal=journal), shares, ahead=pool.workers):
            if isinstance(found, Exception) or len(found.surveys) < len(stretch.surveys):
                # One by one, so that the failure costs only its own segment.
                yield from self._tally.run(stretch.surveys)
                continue
            self._waiting += found.volumes
            for survey, outcome in zip(stretch.surveys, found.surveys, strict=True):
                self._tally.report(outcome)
                yield survey, outcome

    def accept(self, key: str, home: int, fingerprints: list[str]) -> bool:
        """Whether a trial had exactly these volumes, which begin in segment `home`. Then its files are put in place."""
        due = [tried for tried in self._waiting if tried.home <= home or tried.fingerprint in fingerprints]
        self._waiting = [tried for tried in self._waiting if tried not in due]
        right = [tried for tried in due if tried.fingerprint in fingerprints]
        self._refuted += len(due) - len(right)
        try:
            if [tried.fingerprint for tried in right] != fingerprints or self._tally.journal.recall(key):
                return False
            outcome = self._put_in_place(right)
        except OSError:  # the part will meet the cause, and report it
            return False
        finally:
            for tried in due:
                shutil.rmtree(tried.folder, ignore_errors=True)
        self._accepted += len(right)
        self._tally.journal.note(key, outcome)
        self._tally.report(outcome)
        return True

    def _put_in_place(self, volumes: list[Tried]) -> Outcome:
        journal = self._tally.journal
        outcome = Outcome(run=journal.run)
        with outcome.listening():
            for tried in volumes:
                outcome.logs += tried.outcome.logs
                for name in tried.outcome.files:
                    outcome.files.append(put_in_place(tried.folder / name, journal.out / name).name)
        outcome.lines = list(outcome.files)
        return outcome

    def _are_worthwhile(self) -> bool:
        return not self._is_trimmed and self._refuted <= self._accepted

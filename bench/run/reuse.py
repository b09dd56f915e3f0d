"""Which of a journal's results still hold: those of this run's jobs, and of earlier methods."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bench.core.errors import InputError, listing, unknown, warn
from bench.core.progress import NOTICES
from bench.discovery import digests
from bench.discovery.plugin import Plugin
from bench.discovery.registry import Registry
from bench.results.journal import Journal, Rows
from bench.results.layout import keys_of
from bench.results.outcomes import TRAINING
from bench.run import seals
from bench.run.inputs.ledger import Surveyor, owner_of
from bench.run.jobs import Recipe
from bench.run.plan import Plan, needs_training
from bench.suites.specs import DatasetSpec

Check = tuple[str, Recipe]
"""A record of inputs, and the method or dataset whose it is."""
Checker = Callable[[list[Check]], list[str]]
"""Says for each what has changed, on the machines that would run it; empty if nothing has."""

_EVERY_METHOD = "all"
_MOST_NAMED = 6


def check_here(checks: list[Check]) -> list[str]:
    """The `Checker` for this machine."""
    surveyor = Surveyor()
    return [surveyor.change_in(record, recipe) for record, recipe in checks]


def keys_to_rerun(plan: Plan, wanted: Sequence[str]) -> set[str]:
    """The keys of the methods that these labels or names stand for, or `all`."""
    keys_by_name: dict[str, set[str]] = {}
    for method in plan.suite.methods:
        keys = {plan.methods[setting.label].key for setting in method.settings or [method]}
        for name in (method.label, method.entry.name, _EVERY_METHOD):
            keys_by_name.setdefault(name, set()).update(keys)
    names = [wanted] if isinstance(wanted, str) else wanted
    for name in set(names) - keys_by_name.keys():
        raise unknown("method", str(name), keys_by_name, "`rerun`, among `methods`")
    return {key for name in names for key in keys_by_name[name]}


def resume(plan: Plan, journal: Journal, checker: Checker, rerun: set[str]) -> None:
    """Strike off the jobs whose results still hold, and delete those that are stale."""
    cells = [
        (dataset, column, method)
        for dataset in plan.suite.datasets
        for column, method in enumerate(plan.methods_for(dataset))
    ]
    audit = _Audit(plan, journal, checker, [(dataset, method) for dataset, _, method in cells])
    _tell_of_new_keys(plan, journal.manifest())
    causes: Counter[str] = Counter()
    stale = []
    for dataset, column, method in cells:
        pair = plan.datasets[dataset.label].key, method.key
        for fields, change, is_unscored in audit.findings(dataset, method, plan.keeps_answers):
            if fields and (cause := "of `rerun`" if method.key in rerun else change):
                causes[cause] += len(fields)
                stale += [(*pair, index) for index in fields]
            else:
                plan.strike_off(dataset, column, fields)
                plan.score_again(dataset, method.key, fields if is_unscored else [])
        may_keep = needs_training(dataset, method) and method.key not in rerun
        if may_keep and audit.is_trained(dataset, method):
            plan.trained.add(pair)
    # Or the report of an interrupted run would show them.
    journal.discard(stale)
    for cause, count in causes.most_common(_MOST_NAMED):
        NOTICES.info(f"{count} of the jobs must run again, because {cause}")
    if plan.unscored:
        NOTICES.info(f"{plan.unscored} kept answers are scored again")


def earlier_methods(
    plan: Plan, registry: Registry, journal: Journal, checker: Checker, *, keep: bool
) -> list[dict[str, Any]]:
    """The methods of the folder's last run that this one lacks, if their results still hold.

    They are given as the manifest describes them. The others are warned of.
    """
    manifest = journal.manifest() or {"suite": {"methods": []}}
    raced = {(method.entry.track, method.label) for method in plan.suite.methods}
    # A sweep that is now tuned is in the run as one entry.
    raced |= {(method.entry.track, method.label) for method in plan.suite.runnable_methods}
    earlier = [m for m in manifest["suite"]["methods"] if (m["track"], m["label"]) not in raced]
    kept = []
    left_out: dict[str, list[str]] = {}
    for method in earlier:
        cause = "not asked for; the folder still has the results"
        if keep:
            cause = _why_not_current(method, plan, registry, journal, checker)
        if cause:
            left_out.setdefault(cause, []).append(method["label"])
        else:
            kept.append(method)
    if kept:
        labels = listing([method["label"] for method in kept], _MOST_NAMED)
        NOTICES.info(f"kept from an earlier run: {labels}; `keep=False` leaves them out")
    for cause, names in left_out.items():
        warn(f"left out of this report: {listing(names, _MOST_NAMED)} ({cause})")
    return kept


def _tell_of_new_keys(plan: Plan, earlier: dict[str, Any] | None) -> None:
    """Jobs under a new key find no result at all, so only the manifest can say why."""
    suite = earlier["suite"] if earlier else {"methods": [], "datasets": []}
    keys = {label: recipe.key for label, recipe in plan.methods.items()}
    methods = [
        setting for method in suite["methods"] for setting in method.get("settings", [method])
    ]
    if edited := [m["label"] for m in methods if keys.get(m["label"], m["key"]) != m["key"]]:
        NOTICES.info(f"the code or a file of {listing(edited, _MOST_NAMED)} has changed")
    keys = {label: recipe.key for label, recipe in plan.datasets.items()}
    if other := [
        d["label"] for d in suite["datasets"] if keys.get(d["label"], d["key"]) != d["key"]
    ]:
        causes = "the seed, the threads, the dataset, its track or skybench"
        NOTICES.info(f"for {listing(other, _MOST_NAMED)}, {causes} has changed")
    plain = {method.label for method in plan.suite.methods if not method.settings}
    if untuned := [m["label"] for m in suite["methods"] if "settings" in m and m["label"] in plain]:
        NOTICES.info(f"without `tune`, {listing(untuned, _MOST_NAMED)} is no longer tuned")


class _Finding(NamedTuple):
    fields: list[int]
    change: str = ""
    """Why their jobs must run again; empty if they need not."""
    is_unscored: bool = False
    """Whether their kept answers lack a metric."""


class _Audit:
    """The finished jobs of some methods on some datasets, with all their records checked."""

    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        checker: Checker,
        pairs: list[tuple[DatasetSpec, Recipe]],
    ) -> None:
        self._plan = plan
        self._journal = journal
        self._records: dict[int, tuple[str, str]] = {}
        self._finished = {}
        checks: dict[tuple[int, str], Check] = {}
        for dataset, method in pairs:
            finished = journal.finished(self._rows(dataset, method))
            self._finished[dataset.label, method.key] = finished
            for numbers in finished:
                checks |= dict(self._checks(numbers, dataset, method))
        changes = checker(list(checks.values())) if checks else []
        self._changes = dict(zip(checks, changes, strict=True))

    def findings(
        self, dataset: DatasetSpec, method: Recipe, needs_answers: bool = False
    ) -> Iterator[_Finding]:
        """Sets of fields whose jobs have finished, each with what they need now."""
        for numbers, indices in self._finished[dataset.label, method.key].items():
            fields = [index for index in indices if index != TRAINING]
            change, lack = self._changes_of(numbers, dataset, method)
            if change or not (lack or needs_answers):
                yield _Finding(fields, change)
                continue
            is_kept = self._journal.answered(self._rows(dataset, method))
            yield _Finding([index for index in fields if index not in is_kept])
            yield _Finding([index for index in fields if is_kept.get(index)], "", bool(lack))
            if lost := [index for index in fields if not is_kept.get(index, True)]:
                yield _Finding(
                    lost, " and ".join(filter(None, [lack, "their answers were not kept"]))
                )

    def is_trained(self, dataset: DatasetSpec, method: Recipe) -> bool:
        """Whether the journal holds a training that is current, and that this user has made."""
        for numbers, indices in self._finished[dataset.label, method.key].items():
            change, _ = self._changes_of(numbers, dataset, method)
            if TRAINING in indices and not change:
                dataset_key = self._plan.datasets[dataset.label].key
                return bool(seals.opened(self._journal.kept(dataset_key, method.key, TRAINING)))
        return False

    def _rows(self, dataset: DatasetSpec, method: Recipe) -> Rows:
        key = self._plan.datasets[dataset.label].key
        return Rows(key, method.key, range(TRAINING, dataset.fields))

    def _changes_of(
        self, numbers: tuple[int, ...], dataset: DatasetSpec, method: Recipe
    ) -> tuple[str, str]:
        """What has changed for the answer, and what for the added metrics; each may be empty."""
        changes: dict[str, str] = {}
        for key, (_, owner) in self._checks(numbers, dataset, method):
            changes[owner.kind] = changes.get(owner.kind) or self._changes[key]
        metrics = self._plan.metrics[dataset.entry.track]
        lacks = [
            changes.pop(m.kind, f"the metric {m.name} is new, edited or failed") for m in metrics
        ]
        return next(filter(None, changes.values()), ""), next(filter(None, lacks), "")

    def _checks(
        self, numbers: tuple[int, ...], dataset: DatasetSpec, method: Recipe
    ) -> Iterator[tuple[tuple[int, str], Check]]:
        metrics = self._plan.metrics[dataset.entry.track]
        owners = {own.kind: own for own in (method, self._plan.datasets[dataset.label], *metrics)}
        for number in numbers:
            if number not in self._records:
                text = self._journal.record(number)
                self._records[number] = owner_of(text), text
            kind, text = self._records[number]
            if kind in owners:
                yield (number, owners[kind].key), (text, owners[kind])


def _why_not_current(
    method: dict[str, Any], plan: Plan, registry: Registry, journal: Journal, checker: Checker
) -> str:
    """What keeps an earlier method's results out of this run; empty if nothing does.

    Its kept answers are then scored by any metric that they lack.
    """
    if "digest" not in method:
        return "skybench has changed"
    plugin = _unchanged_plugin(method, registry)
    if plugin is None:
        return "its code has changed, or is not at hand"
    datasets = [*plan.suite.datasets, *plan.suite.idle_datasets]
    datasets = [dataset for dataset in datasets if dataset.entry.track == method["track"]]
    paths = {key: Path(path) for key, path in method["paths"].items()}
    recipes = [Recipe(key, plugin, "", method["name"], paths) for key in keys_of(method)]
    pairs = [(dataset, recipe) for dataset in datasets for recipe in recipes]
    audit = _Audit(plan, journal, checker, pairs)
    unscored = []
    for dataset, recipe in pairs:
        findings = list(audit.findings(dataset, recipe))
        if sum(len(found.fields) for found in findings) < dataset.fields:
            return "it has not solved all of these fields"
        if changes := [found.change for found in findings if found.change and found.fields]:
            return changes[0]
        unscored += [(dataset, recipe.key, found.fields) for found in findings if found.is_unscored]
    for job in unscored:
        plan.score_again(*job)
    return "" if pairs else "the suite has no dataset for it"


def _unchanged_plugin(method: dict[str, Any], registry: Registry) -> Plugin | None:
    """The method's plugin, if its code is as it was. A file is read for this, but not run."""
    if "plugin_file" in method:
        plugin = Plugin(method["plugin_file"])
        exists = plugin.root().is_file()
        return plugin if exists and digests.digest(plugin.files()) == method["digest"] else None
    try:
        entry = registry.method(method["name"], [method["track"]])
    except InputError:
        return None
    return entry.plugin if registry.digests[entry.plugin] == method["digest"] else None

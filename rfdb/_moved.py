"""Where released modules and names have moved to. An old path gives the same object as the new."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from importlib.abc import Loader

# "old module": "new module" moves all that it held, except for names with entries of their own.
# "old module:NAME ...": "new module" moves only these names.
# "module:OLD_NAME": "module:NEW_NAME" gives one name a new spelling.
MOVED = {
    # Science
    "rfdb.inversion.appraisal": "rfdb.inversion.sampling.appraisal",
    "rfdb.inversion.neighbourhood": "rfdb.inversion.sampling.neighbourhood",
    "rfdb.inversion.posterior": "rfdb.inversion.sampling.posterior",
    "rfdb.inversion.space": "rfdb.inversion.sampling.space",
    "rfdb.inversion.tempering": "rfdb.inversion.sampling.tempering",
    "rfdb.inversion.voronoi": "rfdb.inversion.sampling.voronoi",
    "rfdb.inversion.vs": "rfdb.inversion.vs.problem",
    "rfdb.inversion.rf_misfit": "rfdb.inversion.vs.rf_misfit",
    "rfdb.inversion.section": "rfdb.inversion.vs.section",
    "rfdb.inversion.summary": "rfdb.inversion.vs.summary",
    "rfdb.inversion.vs_space": "rfdb.inversion.vs.space",
    "rfdb.inversion.joint": "rfdb.inversion.joint.problem",
    "rfdb.inversion.curves": "rfdb.inversion.joint.curves",
    "rfdb.inversion.emulator": "rfdb.inversion.joint.emulator",
    "rfdb.inversion.splines": "rfdb.inversion.joint.splines",
    "rfdb.inversion.srf_misfit": "rfdb.inversion.joint.srf_misfit",
    "rfdb.inversion.aniso": "rfdb.inversion.aniso.problem",
    "rfdb.inversion.aniso_bootstrap": "rfdb.inversion.aniso.bootstrap",
    "rfdb.inversion.aniso_descent": "rfdb.inversion.aniso.descent",
    "rfdb.inversion.aniso_misfit": "rfdb.inversion.aniso.misfit",
    "rfdb.inversion.aniso_rival_dip": "rfdb.inversion.aniso.rival_dip",
    "rfdb.inversion.aniso_settings": "rfdb.inversion.aniso.settings",
    "rfdb.inversion.aniso_significance": "rfdb.inversion.aniso.significance",
    "rfdb.inversion.aniso_space": "rfdb.inversion.aniso.space",
    "rfdb.inversion.aniso_start": "rfdb.inversion.aniso.start",
    "rfdb.inversion.aniso_summary": "rfdb.inversion.aniso.summary",
    "rfdb.inversion.aniso_warnings": "rfdb.inversion.aniso.warnings",
    # Renamed
    "rfdb.inversion.aniso.rival_dip:RivalDip": "rfdb.inversion.aniso.rival_dip:DipFit",
    "rfdb.inversion.aniso.rival_dip:rival_dip": "rfdb.inversion.aniso.rival_dip:best_fitting_dip",
    "rfdb.inversion.aniso.warnings:doubts_about_fit": "rfdb.inversion.aniso.warnings:fit_warnings",
    "rfdb.inversion.aniso.warnings:doubts_about_model": (
        "rfdb.inversion.aniso.warnings:model_warnings"
    ),
    "rfdb.inversion.vs.summary:doubts_about_bounds": "rfdb.inversion.vs.summary:bound_warnings",
    "rfdb.inversion.vs.summary:doubts_about_chains": (
        "rfdb.inversion.vs.summary:convergence_warnings"
    ),
    "rfdb.receiver.phase_grid:doubts_about_count": "rfdb.receiver.phase_grid:trace_count_warnings",
    "rfdb.receiver.phase_grid:doubts_about_maxima": "rfdb.receiver.phase_grid:maxima_warnings",
    "rfdb.receiver.phase_grid:doubts_about_phases": "rfdb.receiver.phase_grid:phase_warnings",
    # Job kinds
    "rfdb.jobs.parameter_files": "rfdb.jobs.common.parameter_files",
    "rfdb.jobs.record_plans": "rfdb.jobs.common.record_plans",
    "rfdb.jobs.records": "rfdb.jobs.common.records",
    "rfdb.jobs.reorientation": "rfdb.jobs.common.reorientation",
    "rfdb.jobs.rf_inputs": "rfdb.jobs.common.rf_inputs",
    "rfdb.jobs.three_components": "rfdb.jobs.common.three_components",
    "rfdb.jobs.verticals": "rfdb.jobs.common.verticals",
    "rfdb.jobs.ccp": "rfdb.jobs.p_waves.ccp",
    "rfdb.jobs.hk": "rfdb.jobs.p_waves.hk",
    "rfdb.jobs.migrate": "rfdb.jobs.p_waves.migrate",
    "rfdb.jobs.orient": "rfdb.jobs.p_waves.orient",
    "rfdb.jobs.prf": "rfdb.jobs.p_waves.prf",
    "rfdb.jobs.stack": "rfdb.jobs.p_waves.stack",
    "rfdb.jobs.mlk": "rfdb.jobs.lithosphere.mlk",
    "rfdb.jobs.srf": "rfdb.jobs.lithosphere.srf",
    "rfdb.jobs.invert_joint": "rfdb.jobs.vs.invert_joint",
    "rfdb.jobs.invert_vs": "rfdb.jobs.vs.invert_vs",
    "rfdb.jobs.seeded": "rfdb.jobs.vs.seeded",
    "rfdb.jobs.harmonics": "rfdb.jobs.anisotropy.harmonics",
    "rfdb.jobs.invert_aniso": "rfdb.jobs.anisotropy.invert_aniso",
    "rfdb.jobs.checkerboard": "rfdb.jobs.surface_waves.checkerboard",
    "rfdb.jobs.dispersion": "rfdb.jobs.surface_waves.dispersion",
    "rfdb.jobs.phase_map": "rfdb.jobs.surface_waves.phase_map",
    "rfdb.jobs.residuals": "rfdb.jobs.body_waves.residuals",
    "rfdb.jobs.tomography": "rfdb.jobs.body_waves.tomography",
    "rfdb.jobs.tomography_resolution": "rfdb.jobs.body_waves.tomography_resolution",
    "rfdb.jobs.travel_times": "rfdb.jobs.body_waves.travel_times",
    # Tables
    "rfdb.archive.schema.anisotropy": "rfdb.jobs.anisotropy.tables",
    "rfdb.archive.schema.inversions": "rfdb.jobs.vs.tables",
    "rfdb.archive.schema.lithosphere": "rfdb.jobs.lithosphere.tables",
    "rfdb.archive.schema.lithosphere:SrfRank StackPicks": "rfdb.jobs.p_waves.tables",
    "rfdb.archive.schema.lithosphere:JointFit JointInversion JointTerm": "rfdb.jobs.vs.tables",
    "rfdb.archive.schema.orientation": "rfdb.jobs.p_waves.tables",
    "rfdb.archive.schema.results": "rfdb.jobs.p_waves.tables",
    "rfdb.archive.schema.results:ReceiverFunction": "rfdb.archive.schema.measurements",
    "rfdb.archive.schema.surface": "rfdb.jobs.surface_waves.tables",
    "rfdb.archive.schema.surface:PathVelocity StationVelocity": "rfdb.archive.schema.measurements",
    "rfdb.archive.schema.tomography": "rfdb.jobs.body_waves.tables",
    "rfdb.archive.schema.tomography:TravelTime": "rfdb.archive.schema.measurements",
    # Stored results
    "rfdb.archive.anisotropy": "rfdb.jobs.anisotropy.stored",
    "rfdb.archive.anisotropy:result_rows": "rfdb.jobs.anisotropy._storing",
    "rfdb.archive.inversions": "rfdb.jobs.vs.stored",
    "rfdb.archive.inversions:inversion_rows search_rows": "rfdb.jobs.vs._storing",
    "rfdb.archive.joint": "rfdb.jobs.vs._storing",
    "rfdb.archive.results:StoredSection hk_surface read_section source_rfs": (
        "rfdb.jobs.p_waves.stored"
    ),
    "rfdb.archive.surface": "rfdb.jobs.surface_waves.stored",
    "rfdb.archive.surface:path_columns": "rfdb.archive._paths",
    "rfdb.archive.tomography": "rfdb.jobs.body_waves.stored",
    "rfdb.archive.vs_sections": "rfdb.jobs.vs._sections",
    "rfdb.archive.vs_sections:Slice": "rfdb.archive.results",
    # Figures
    "rfdb.plot.anisotropy": "rfdb.jobs.anisotropy._drawing.station",
    "rfdb.plot.anisotropy_maps": "rfdb.jobs.anisotropy._drawing.maps",
    "rfdb.plot.dispersion": "rfdb.jobs.surface_waves._drawing.dispersion",
    "rfdb.plot.hk": "rfdb.jobs.p_waves._drawing.hk",
    "rfdb.plot.inversions": "rfdb.jobs.vs._drawing.inversions",
    "rfdb.plot.joint": "rfdb.jobs.vs._drawing.joint",
    "rfdb.plot.maps:crust_map": "rfdb.jobs.p_waves._drawing.crust",
    "rfdb.plot.mlk": "rfdb.jobs.lithosphere._drawing.mlk",
    "rfdb.plot.orientation": "rfdb.jobs.p_waves._drawing.orientation",
    "rfdb.plot.phase_maps": "rfdb.jobs.surface_waves._drawing.phase_maps",
    "rfdb.plot.s_traces": "rfdb.jobs.p_waves._drawing.ranks",
    "rfdb.plot.s_traces:grid_figure": "rfdb.jobs.lithosphere._drawing.grid_search",
    "rfdb.plot.sections:ccp_figure ccp_limit well_hit": "rfdb.jobs.p_waves._drawing.sections",
    "rfdb.plot.tomography": "rfdb.jobs.body_waves._drawing.models",
    "rfdb.plot.tomography:residuals_figure station_residuals_figure": (
        "rfdb.jobs.body_waves._drawing.residuals"
    ),
    "rfdb.plot.traces:bins_figure profile_figure": "rfdb.jobs.p_waves._drawing.stacks",
    "rfdb.plot.traces:gather_figure": "rfdb.jobs.p_waves._drawing.gather",
    "rfdb.plot.vs_section": "rfdb.jobs.vs._drawing.sections",
    "rfdb.plot.choice": "rfdb._released_lists",
    "rfdb.plot.choice.anisotropy": "rfdb._released_lists",
    "rfdb.plot.choice.array": "rfdb._released_lists",
    "rfdb.plot.choice.inversions": "rfdb._released_lists",
    "rfdb.plot.choice.lithosphere": "rfdb._released_lists",
    "rfdb.plot.choice.lithosphere:ranks": "rfdb.jobs.p_waves._figures",
    "rfdb.plot.choice.receiver": "rfdb._released_lists",
    "rfdb.plot.choice.surface": "rfdb._released_lists",
    "rfdb.plot.choice.tomography": "rfdb._released_lists",
    # Exports
    "rfdb.export.choice": "rfdb.export._writing",
    "rfdb.export.emc:tomography_dataset write_tomography": "rfdb.jobs.body_waves._exports",
    "rfdb.export.emc:write_vs_model": "rfdb.jobs.vs._files",
    "rfdb.export.inversions": "rfdb.jobs.vs._files",
    "rfdb.export.netcdf:export_section": "rfdb.jobs.p_waves._exports",
    "rfdb.export.phase_maps": "rfdb.jobs.surface_waves._exports",
    "rfdb.export.sac": "rfdb.jobs.p_waves._sac",
    # Central lists
    "rfdb.archive.kind_views:KIND_FILTERS KIND_VIEWS": "rfdb._released_lists",
    "rfdb.cli.completion:DERIVED_EXPORTS FIGURES": "rfdb._released_lists",
    "rfdb.plot.figures:DRAWINGS": "rfdb._released_lists",
    "rfdb.plot.request:LINE_FLAGS TRACE_FLAGS": "rfdb.plugin",
}


def _moved_names(module: str) -> dict[str, str]:
    """The new "module" or "module:name" of each name that has an entry of its own."""
    return {
        name: new
        for old, new in MOVED.items()
        if old.startswith(f"{module}:")
        for name in old.partition(":")[2].split()
    }


def _forward_old_names(module: ModuleType) -> None:
    """Let a module find, on first use, the names and submodules that have left it."""
    old = module.__name__
    moved = _moved_names(old)

    def find(name: str) -> object:
        if name in moved:
            new_module, _, new_name = moved[name].partition(":")
            return getattr(import_module(new_module), new_name or name)
        if f"{old}.{name}" in MOVED:
            return import_module(f"{old}.{name}")
        if name == "__all__":
            return [own for own in all_names() if not own.startswith("_")]
        if old in MOVED and not name.startswith("__"):
            # A package must not load its new module while that module imports one of its others.
            is_submodule = PathFinder.find_spec(name, vars(module).get("__path__", []))
            if not is_submodule:
                return getattr(import_module(MOVED[old]), name)
        raise AttributeError(f"module '{old}' has no attribute '{name}'")

    def all_names() -> list[str]:
        rest = vars(import_module(MOVED[old])) if old in MOVED else ()
        return sorted({*vars(module), *moved, *rest})

    if listed := vars(module).get("__all__"):
        listed += [key.rpartition(".")[2] for key in MOVED if _is_submodule_entry(key, old)]
    vars(module).update(__getattr__=find, __dir__=all_names)


def _is_submodule_entry(key: str, package: str) -> bool:
    return key.rpartition(".")[0] == package and ":" not in key


class _RemainingModuleLoader(SourceFileLoader):
    """Loads a module that is still there, though some of what it held has moved."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward_old_names(module)


class _MovedModuleLoader:
    """Loads a module that is gone: as its new module, or as a stand-in if it was split."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if _has_own_entries(module.__name__):
            _forward_old_names(module)
        else:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def _has_own_entries(module: str) -> bool:
    return any(old.startswith((f"{module}:", f"{module}.")) for old in MOVED)


class _Finder:
    """It does not derive from `importlib.abc`, whose import would slow every command."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith("rfdb."):
            return None
        if fullname not in MOVED and not _has_own_entries(fullname):
            return None
        # An editable installation finds some packages with a finder of its own.
        others = (finder for finder in sys.meta_path if finder is not self)
        found = (finder.find_spec(fullname, path, target) for finder in others)
        # A folder that holds only old bytecode has no origin.
        spec = next((spec for spec in found if spec and spec.origin), None)
        if spec and spec.origin:
            spec.loader = _RemainingModuleLoader(fullname, spec.origin)
            return spec
        is_package = any(old.startswith(f"{fullname}.") for old in MOVED)
        loader = cast("Loader", _MovedModuleLoader())
        return ModuleSpec(fullname, loader, is_package=is_package)


def keep_old_paths() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())

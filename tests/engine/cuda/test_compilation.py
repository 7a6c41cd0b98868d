"""Every kernel compiles cleanly with NVRTC, as CuPy will compile it, for every architecture."""

import re
from dataclasses import replace

import pytest

from devtools import machine_code
from rqagpu.engine.contract import Batch
from rqagpu.engine.cuda import backend, kernels
from rqagpu.engine.cuda.kernels import Kernel, source
from rqagpu.engine.settings import LARGEST_NETWORK, LONGEST_SERIES, MEASURES, Settings
from rqagpu.package_data import data_folder
from tests.engine.cuda.fixtures import require_test_cuda

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _compiler():
    require_test_cuda()


def compile_cleanly(kernel, architecture):
    compiled = machine_code.compile_text(source(kernel), kernels.OPTIONS, architecture)
    assert all(line.startswith("ptxas ") for line in compiled.log.splitlines()), compiled.log
    assert "warning" not in compiled.log
    assert "0 bytes spill stores" in compiled.log
    assert compiled.local_bytes == 0
    return compiled


def test_every_file_in_kernels_is_compiled():
    found = {
        path.stem for path in data_folder("kernels").rglob("*.cu") if path.parent.name != "signal"
    }
    assert found == set(kernels.THREADS)


@pytest.mark.parametrize("architecture", machine_code.ARCHITECTURES)
def test_no_warning_and_no_spill(architecture):
    for name in kernels.THREADS:
        compile_cleanly(Kernel(name, Settings(measures=list(MEASURES))), architecture)


@pytest.mark.parametrize(
    ("settings", "channels", "architecture"),
    [
        (Settings(1, 900, min_line=1, norm="manhattan"), 40, 75),
        (Settings(29, 1, min_line=64, norm="maximum"), 1, 86),
        (Settings(3, 7, min_line=2, radius_mode="neighbours"), 3, 120),
        (Settings(12, 4, radius_mode="neighbours"), 2, 80),
        (Settings(3000, 10), 1, 90),
    ],
)
def test_other_embeddings_and_norms_compile_as_cleanly(settings, channels, architecture):
    batch, one_radius = Batch(None, 500, 500, 1), replace(settings, radius_mode="largest")
    used = {"fused": backend.choose_path(batch, one_radius) == "fused"}
    used["sweep"] = backend.has_sweep_kernel(500, one_radius)
    for name in kernels.THREADS:
        kernel = Kernel(name, settings, channels, shift=20, joint=True)
        if used.get(name, True) and ("DIMENSION" in source(kernel) or channels == 1):
            compile_cleanly(kernel, architecture)


@pytest.mark.parametrize("kernel", kernels.THREADS)
def test_the_machine_code_has_no_float64_and_fuses_only_within_square_roots(kernel):
    def operations(norm):
        code = machine_code.compile_kernel(kernel, Settings(norm=norm), 80).instructions().values()
        return [re.sub(r"^@\S+ ", "", line).split()[0] for line in code]

    found = operations("euclidean")
    assert "EXIT" in found
    assert not [name for name in found if re.match(r"D(ADD|MUL|FMA|SETP)|LDL|STL|.*F64", name)]
    # A square root is a reciprocal one, put right by two fused multiply-adds.
    assert sum(name.startswith("FFMA") for name in found) <= 2 * found.count("MUFU.RSQ")


def test_the_options_are_those_that_cupy_gives_nvrtc(monkeypatch):
    from cupy._core import core
    from cupy.cuda import compiler

    class Reached(Exception):
        pass

    def capture(self, options, log_stream=None):
        raise Reached(options)

    monkeypatch.setattr(compiler._NVRTCProgram, "compile", capture)
    monkeypatch.setattr(compiler, "_preprocess", lambda *_: "")
    monkeypatch.setattr(
        compiler, "_get_arch_for_options_for_nvrtc", lambda _: ("-arch=sm_80", "cubin")
    )
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    # These two steps are what a RawKernel takes. The first needs CUDA's headers, and we do not.
    try:
        options = core.assemble_cupy_compiler_options(kernels.OPTIONS)
    except RuntimeError:
        options = (*kernels.OPTIONS, "--std=c++17")
    with pytest.raises(Reached) as reached:
        compiler._compile_module_with_cache(source(Kernel("fused", Settings())), options, arch="80")
    given = {option for option in reached.value.args[0] if not option.startswith("-I")}
    assert given == {*kernels.OPTIONS, *machine_code.CUPY_OPTIONS, "-arch=sm_80"}


def test_the_text_that_cupy_caches_on_holds_the_headers_too():
    for kernel in kernels.THREADS:
        assert "#include" not in source(Kernel(kernel, Settings()))


def test_no_launch_needs_more_shared_memory_than_any_gpu_gives_unasked():
    longest = {"fused": backend.LONGEST_FUSED, "sliding": backend.LONGEST_SLIDING}
    longest |= {"sweep": backend.LONGEST_FUSED, "triangles": LARGEST_NETWORK}
    for kernel in kernels.THREADS:
        assert kernels.shared_bytes(kernel, longest.get(kernel, LONGEST_SERIES)) <= 48 * 1024


def test_the_instruction_count_charges_every_instruction_and_every_pair(emulated_cuda):
    code = machine_code.compile_kernel("fused", Settings(), 80).instructions()
    sizes = machine_code.region_sizes(code)
    assert sizes.total() == 1 + max(at for at, text in code.items() if "EXIT" in text) // 16
    assert set(sizes) == {region for regions in machine_code.PASSES.values() for region in regions}
    passes = machine_code.passes_per_window(machine_code.sample_windows(None, 20)["synthetic"])
    # A pass of the inner loop judges two words of 32 pairs on each of 32 lanes, at 8 operations.
    assert passes["words"] * 2 * 32 * 32 >= Settings().pairs(500)
    assert sizes["words"] >= 2 * 32 * 8
    assert 8 < machine_code.instructions_per_pair(sizes, passes)["all passes"] <= 12
    # The count of any kernel skips no branch, and so charges this one a little more.
    batch = Batch(machine_code.sample_windows(None, 20)["synthetic"].ravel(), 500, 500, 20)
    general = machine_code.instructions_by_kernel(batch, Settings(), [80], "fused")[80]["fused"]
    assert 0 <= general - machine_code.instructions_per_pair(sizes, passes)["all passes"] < 0.5


@pytest.mark.parametrize(
    ("length", "other_length", "options", "least", "most"),
    [
        (500, 0, {"measures": "all"}, 16, 45),
        (500, 0, {"radius_mode": "rate"}, 32, 60),
        (5000, 0, {}, 8, 16),
        (1500, 2500, {}, 8, 16),
        (500, 0, {"radius_mode": "neighbours"}, 64, 250),
    ],
)
def test_the_tiles_take_few_instructions(emulated_cuda, length, other_length, options, least, most):
    """It takes 8 operations to measure a pair and judge it, in each pass over a triangle."""
    samples = machine_code.sample_windows(None, 20)["synthetic"].ravel()
    batch = Batch(samples, length, 500, 5000 // length, other_length=other_length)
    costs = machine_code.instructions_by_kernel(batch, Settings(**options), [80])[80]
    assert least < costs.total() <= most


@pytest.mark.parametrize("architecture", machine_code.ARCHITECTURES)
def test_the_compiler_keeps_the_loads_of_the_ring_whole(architecture):
    """Half of a lane's pair of floats, loaded alone, would be a bank conflict."""
    code = machine_code.compile_kernel("fused", Settings(), architecture).instructions().values()
    widths = re.findall(r"LDS(?:\.U)?(\.64|\.128|)", " ".join(code))
    ring = widths[min(widths.index(".64"), widths.index(".128")) :]
    assert len(ring) > 30
    assert "" not in ring

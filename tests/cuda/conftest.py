from tests.cuda.fixtures import cuda, emulated_cuda, plant  # noqa: F401

import os

# Compilation is nearly all of the suite's time, and these flags cut it to a quarter. The reference check in CI
# runs with XLA's defaults.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
)

import jax

jax.config.update("jax_enable_x64", True)

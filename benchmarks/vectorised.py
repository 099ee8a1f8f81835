"""Check that the terrain's kernels are vector instructions: python -m benchmarks.vectorised"""

import re

import numba
import numpy as np

from engine.geometry import GridGeometry
from engine.terrain import descent, pyramid
from engine.terrain.forward import Layer, layer_effect

ARITHMETIC = re.compile(r"= f(?:add|sub|mul|div) (?:contract )?(<16 x float>|float) ")
X86 = re.compile(r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)(ps|ss)\b")


def main():
    grid = GridGeometry(45, 9, 0.001, 0.001, 9, 9)
    layer_effect(Layer(grid, 0.0, 1.0, 1.0), *np.array([[45.0], [9.0], [0.0]]), 1e3)
    for kernel in (descent._descend, pyramid._fill_rows):
        # Code that came from the cache cannot be inspected, so it is compiled again.
        signature = next(x for x in kernel.signatures if "float32" in str(x))
        fresh = numba.njit(signature, nogil=True, error_model="numpy")(kernel.py_func)
        kinds = ARITHMETIC.findall(fresh.inspect_llvm(signature))
        assembly = fresh.inspect_asm(signature)
        packed, single = (X86.findall(assembly).count(kind) for kind in ("ps", "ss"))
        vector, scalar = kinds.count("<16 x float>"), kinds.count("float")
        print(f"{kernel.__name__}: {vector} float32 operations on sixteen lanes, {scalar} on one")
        if packed or single:
            widest = next(name for name in ("zmm", "ymm", "xmm") if name in assembly)
            print(f"  x86: {packed} packed instructions on {widest}, {single} scalar")
        if vector < 20 * max(scalar, 1) or packed < 20 * single:
            raise SystemExit(f"{kernel.__name__} is not vectorised.")


if __name__ == "__main__":
    main()

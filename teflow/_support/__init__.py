"""Text, units, settings, files, folders, JIT and SIMD."""

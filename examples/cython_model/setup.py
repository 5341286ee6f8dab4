from Cython.Build import cythonize
from setuptools import setup

setup(name="column", ext_modules=cythonize("column.pyx"), py_modules=[])

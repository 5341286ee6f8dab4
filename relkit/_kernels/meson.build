cc = meson.get_compiler('c')
cython = find_program('cython')
dependencies = [
  dependency('openmp', language: 'c', required: get_option('openmp')),
  cc.find_library('m', required: false),
]

directives = [
  '-3',
  '-Xboundscheck=' + (get_option('boundscheck') ? 'True' : 'False'),
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xinitializedcheck=False',
  '-Xauto_pickle=False',
]

# Without contraction every instruction set rounds alike, so all builds give the same bits.
# The other two flags change no value: they let sqrt and comparisons be vectorised.
c_args = cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno', '-fno-trapping-math')
# Unroll-and-jam would turn the loads of a row of lanes into slow gathers.
c_args += cc.get_supported_arguments('-fno-loop-unroll-and-jam', '-Wno-unused-function')

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64' and cc.has_argument('-march=x86-64-v4')
  # Scheduling interleaves the four vectors of a row of lanes, which hides their latency.
  # With AVX2's 16 registers, that would spill them.
  interleave = cc.get_supported_arguments('-fschedule-insns', '-fsched-pressure')
  # A vector that was copied in halves cannot be loaded until both have reached the cache.
  copy256 = cc.get_supported_arguments('-mmove-max=256', '-mstore-max=256')
  copy512 = cc.get_supported_arguments('-mmove-max=512', '-mstore-max=512')
  instruction_sets += {
    'avx2': ['-march=x86-64-v3', copy256],
    'avx512': ['-march=x86-64-v4', '-mprefer-vector-width=512', interleave, copy512],
  }
endif

# Memoryview support is compiled once, not into every module: that halves the build time.
py.extension_module(
  '_cython',
  custom_target(output: '_cython.c', command: [cython, directives, '--generate-shared=@OUTPUT@']),
  install: true,
  subdir: 'relkit/_kernels',
)

headers = files(
  'dampers.pxd',
  'lanemath.pxd',
  'laws.pxd',
  'links.pxd',
  'machine.pxd',
  'memory.pxd',
  'parallel.pxd',
  'products.pxd',
  'single.pxd',
  'steering.pxd',
  'stepping.pxd',
  'storeys.pxd',
  'streams.pxd',
  'transitions.pxd',
)
scalar_kernels = ['compiled', 'machine']
vector_kernels = ['draws', 'kriging', 'logsums', 'population', 'trajectories', 'transform']

modules = {}
foreach kernel : scalar_kernels
  modules += {kernel: [kernel, []]}
endforeach
foreach kernel : vector_kernels
  foreach isa, flags : instruction_sets
    modules += {kernel + '_' + isa: [kernel, flags]}
  endforeach
endforeach

foreach name, recipe : modules
  source = custom_target(
    input: recipe[0] + '.pyx',
    output: name + '.c',
    depend_files: headers,
    command: [
      cython, directives, '--shared=relkit._kernels._cython', '-I', meson.project_source_root(),
      '--module-name', 'relkit._kernels.' + name, '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  py.extension_module(
    name,
    source,
    c_args: c_args + recipe[1],
    dependencies: dependencies,
    install: true,
    subdir: 'relkit/_kernels',
  )
endforeach

foreach kernel : scalar_kernels + vector_kernels
  py.install_sources(kernel + '.pyi', subdir: 'relkit/_kernels')
endforeach
py.install_sources('__init__.py', subdir: 'relkit/_kernels')

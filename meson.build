project(
  'relkit',
  'c',
  'cython',
  version: '0.1.0.dev0',
  license: 'MIT',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('relkit')

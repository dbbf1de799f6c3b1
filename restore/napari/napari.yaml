name: restore-gsom
display_name: restore
categories: [Image Processing, IO]
contributions:
  commands:
    - {id: restore-gsom.denoise, title: Denoise a layer, python_name: "restore.napari.widgets:Denoise"}
    - {id: restore-gsom.deconvolve, title: Deconvolve a layer, python_name: "restore.napari.widgets:Deconvolve"}
    - {id: restore-gsom.read, title: Read an image, python_name: "restore.napari.reader:get_reader"}
    - {id: restore-gsom.noisy, title: A noisy sample, python_name: "restore.napari.samples:noisy"}
    - {id: restore-gsom.blurred, title: A blurred sample, python_name: "restore.napari.samples:blurred"}
  widgets:
    - {command: restore-gsom.denoise, display_name: Denoise}
    - {command: restore-gsom.deconvolve, display_name: Deconvolve}
  menus:
    napari/layers/filter:
      - command: restore-gsom.denoise
      - command: restore-gsom.deconvolve
  readers:
    - command: restore-gsom.read
      # PNG, JPEG and the like are left to napari, which would otherwise ask each time who is to open them.
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf8", "*.gtiff", "*.czi", "*.nd2", "*.lif", "*.nii", "*.nii.gz",
        "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fit.gz", "*.fts.gz", "*.heic", "*.heif", "*.hif",
        "*.dng", "*.nef", "*.nrw", "*.cr2", "*.cr3", "*.crw", "*.arw", "*.srf", "*.sr2", "*.pef", "*.srw", "*.3fr",
        "*.fff", "*.iiq", "*.raf", "*.orf", "*.rw2", "*.rwl", "*.mrw", "*.x3f", "*.dcr", "*.kdc", "*.erf", "*.mef",
        "*.mos",
      ]
  sample_data:
    - {command: restore-gsom.noisy, key: noisy, display_name: Astronaut with simulated noise}
    - {command: restore-gsom.blurred, key: blurred, display_name: Cameraman with a simulated blur}

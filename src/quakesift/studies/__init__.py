"""The papers' studies: one module and one `conf/study` file each."""

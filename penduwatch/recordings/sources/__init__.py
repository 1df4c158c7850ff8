"""Where the bytes come from: files, pipes, archives, workbooks and serial ports."""

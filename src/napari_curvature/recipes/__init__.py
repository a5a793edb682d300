"""Operations by name, applied to files or written as scripts: for the widgets and the command."""

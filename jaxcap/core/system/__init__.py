"""What jaxcap asks of the machine: files, the process, the terminal and imports."""

from patchnet.cli import main

main()

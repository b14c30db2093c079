from stimlab.cli import main

main()

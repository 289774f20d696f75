from pilotload.cli import main

main()

from imaging.cli.main import main

main()

"""What gmsh reads: its own meshes, and CAD files with their solids and cavities."""

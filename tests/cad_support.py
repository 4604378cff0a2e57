"""Small files in the formats of CAD programs and of MoveIt."""

# The table's shape is 1 m along its object's x, which is turned to the world's y. The gutter is a V under the origin.
SCENE = """work cell+
* steel table
0 0.1 0
0 0 0.7071067811865476 0.7071067811865476
1
box
0.4 0.2 0.1
1 0 0
0 0 0 1
0.5 0.5 0.5 1
1
corner
0.2 0.1 0
0 0 0 1
* post
0.4 0 0
0 0 0 1
2
cylinder
0.1 1
0 0 0
0 0 0 1
0 0 0 0
box
0.1 0.1 0.1
0 0 2
0 0 0 1
0 0 0 0
0
* ball
-1 0 0
0 0 0 1
1
sphere
0.1
0 0 0
0 0 0 1
0 0 0 0
0
* cone
0 0 0.7
1 0 0 0
1
cone
0.1 0.4
0 0 0
0 0 0 1
0 0 0 0
0
* gutter
0 0 -0.5
0 0 0 1
1
mesh
6 4
-1 -0.4 0.4
-1 0 0
-1 0.4 0.4
1 -0.4 0.4
1 0.4 0.4
1 0 0
0 1 5
0 5 3
1 2 4
1 4 5
0 0 0
0 0 0 1
0 0 0 0
0
.
"""

_STEP = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION(('balls'),'2;1');
FILE_NAME('balls','',(''),(''),'','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN'));
ENDSEC;
DATA;
#1=APPLICATION_CONTEXT('');
#2=PRODUCT_CONTEXT('',#1,'mechanical');
#3=PRODUCT('balls','balls','',(#2));
#4=PRODUCT_DEFINITION_FORMATION('','',#3);
#5=PRODUCT_DEFINITION_CONTEXT('part definition',#1,'design');
#6=PRODUCT_DEFINITION('','',#4,#5);
#7=PRODUCT_DEFINITION_SHAPE('','',#6);
#8=(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT({prefix},.METRE.));
#9=(NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($,.RADIAN.));
#10=(GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNIT_ASSIGNED_CONTEXT((#8,#9)) REPRESENTATION_CONTEXT('',''));
#11=ADVANCED_BREP_SHAPE_REPRESENTATION('',({solids}),#10);
#12=SHAPE_DEFINITION_REPRESENTATION(#7,#11);
#13=DIRECTION('',(0.,0.,1.));
#14=DIRECTION('',(1.,0.,0.));
{balls}ENDSEC;
END-ISO-10303-21;
"""
_BALL = """#{n}0=MANIFOLD_SOLID_BREP('',#{n}1);
#{n}1=CLOSED_SHELL('',(#{n}2));
#{n}2=ADVANCED_FACE('',(#{n}3),#{n}7,.T.);
#{n}3=FACE_BOUND('',#{n}4,.T.);
#{n}4=VERTEX_LOOP('',#{n}5);
#{n}5=VERTEX_POINT('',#{n}6);
#{n}6=CARTESIAN_POINT('',({x:f},{y:f},{bottom:f}));
#{n}7=SPHERICAL_SURFACE('',#{n}8,{radius:f});
#{n}8=AXIS2_PLACEMENT_3D('',#{n}9,#13,#14);
#{n}9=CARTESIAN_POINT('',({x:f},{y:f},{z:f}));
"""


def format_step(balls, prefix=".MILLI."):
    """A STEP file of solid balls, each given as x, y, z and radius."""
    texts = [
        _BALL.format(n=10 + index, x=x, y=y, z=z, radius=radius, bottom=z - radius)
        for index, (x, y, z, radius) in enumerate(balls)
    ]
    solids = ",".join(f"#{10 + index}0" for index in range(len(texts)))
    return _STEP.format(prefix=prefix, solids=solids, balls="".join(texts))

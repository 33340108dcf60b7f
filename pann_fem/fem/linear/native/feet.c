// The feet of points on the faces of a contact. It is plain C, and builds wherever a form does.
// Vectors have three components. In a plane, a face's second tangent is the third axis.

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct
{
  double x, y, z;
} Vector;

static Vector plus(Vector a, double s, Vector b)
{
  return (Vector){a.x + s * b.x, a.y + s * b.y, a.z + s * b.z};
}
static Vector minus(Vector a, Vector b) { return plus(a, -1, b); }
static Vector times(double s, Vector a) { return (Vector){s * a.x, s * a.y, s * a.z}; }
static double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static double length(Vector a) { return sqrt(dot(a, a)); }
static double larger(double a, double b) { return a > b ? a : b; }
static double smaller(double a, double b) { return a < b ? a : b; }
static Vector cross(Vector a, Vector b)
{
  return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// The fields are those of `FaceTarget`, of its points and of its faces. A pair of thresholds holds
// for a point that does not touch yet, and for one that does.
typedef struct
{
  intptr_t dim, groups, q, group_width, faces, face_width, triangles;
  const int32_t *group_nodes, *face_nodes;
  const double *shape, *size, *sign, *places, *powers, *centre;
  const double *facing, *flat, *overhang, *behind;
} Meeting;

// A face as a polynomial, whose term 3 j + i is that of ξⁱ ηʲ; and its tangent plane at its centre,
// from which it is no further than `bulge`.
typedef struct
{
  Vector terms[9], centre, tangents[2], duals[2], normal;
  double radius, bulge;
} Face;

typedef struct
{
  Vector position, tangents[2];
} Frame;

// A group of points as a whole: the sum of their normals, and the middle of its nodes now and at
// the last step. No point is further from the former than `radius`.
typedef struct
{
  Vector direction, middle, was;
  double radius;
} Group;

// The nearest face so far of each point, in arrays of `FaceTarget.pairs`.
typedef struct
{
  const Meeting* m;
  const Vector *now, *then, *directions;
  const Group* groups;
  const int32_t* touched;
  const uint8_t* beside;
  int32_t* face;
  double *gap, *foot, *distance;
} Search;

static Frame frame_at(const Meeting* m, const Face* f, const double* xi)
{
  const double a = xi[0], b = xi[1];
  Vector along[3], slope[3];
  for (int j = 0; j < 2 * m->dim - 3; ++j)
  {
    const Vector* c = f->terms + 3 * j;
    along[j] = plus(c[0], a, plus(c[1], a, c[2])), slope[j] = plus(c[1], 2 * a, c[2]);
  }
  if (m->dim == 2)
    return (Frame){along[0], {slope[0], {0, 0, 1}}};
  return (Frame){plus(along[0], b, plus(along[1], b, along[2])),
                 {plus(slope[0], b, plus(slope[1], b, slope[2])), plus(along[1], 2 * b, along[2])}};
}

static Vector normal_of(const Vector* tangents, double sign)
{
  const Vector area = cross(tangents[0], tangents[1]);
  return times(sign / larger(length(area), 1e-300), area);
}

static void find_duals(const Meeting* m, const Vector* tangents, Vector* duals)
{
  const Vector area = cross(tangents[0], tangents[1]);
  const Vector scaled = times(1 / larger(dot(area, area), 1e-300), area);
  duals[0] = cross(tangents[1], scaled), duals[1] = times(m->dim - 2, cross(scaled, tangents[0]));
}

// How far face coordinates lie outside the face; negative inside it.
static double beyond(const Meeting* m, const double* xi)
{
  const double a = xi[0], b = xi[m->dim - 2];
  return larger((m->triangles ? a + b : larger(a, b)) - 1, -smaller(a, b));
}

static void shape_face(const Meeting* m, const Vector* x, int face, Face* f)
{
  const int32_t* nodes = m->face_nodes + face * m->face_width;
  for (int term = 0; term < (m->dim == 2 ? 3 : 9); ++term)
  {
    Vector sum = {0, 0, 0};
    for (int a = 1; a < m->face_width; ++a)
      sum = plus(sum, m->powers[term * m->face_width + a], minus(x[nodes[a]], x[nodes[0]]));
    f->terms[term] = term ? sum : plus(sum, 1, x[nodes[0]]);
  }
  const Frame frame = frame_at(m, f, m->centre);
  f->centre = frame.position, f->tangents[0] = frame.tangents[0], f->tangents[1] = frame.tangents[1];
  f->normal = normal_of(f->tangents, m->sign[face]);
  find_duals(m, f->tangents, f->duals);
  f->radius = f->bulge = 0;
  for (int a = 0; a < m->face_width; ++a)
  {
    Vector arm = minus(x[nodes[a]], f->centre);
    f->radius = larger(f->radius, length(arm));
    for (int i = 0; i < m->dim - 1; ++i)
      arm = plus(arm, m->centre[i] - m->places[2 * a + i], f->tangents[i]);
    f->bulge = larger(f->bulge, 1.2 * length(arm));
  }
}

// Moves xi to the foot of a point, which may lie beyond the face.
static void project(const Meeting* m, const Face* f, Vector point, double* xi)
{
  for (int iteration = 0; iteration < 8; ++iteration)
  {
    const Frame frame = frame_at(m, f, xi);
    Vector duals[2];
    double squares = 0;
    find_duals(m, frame.tangents, duals);
    for (int i = 0; i < 2; ++i)
    {
      const double change = dot(duals[i], minus(point, frame.position));
      xi[i] = larger(-1, smaller(xi[i] + change, 2)), squares += change * change;
    }
    if (!(squares > 1e-18 && beyond(m, xi) < 0.6))
      break;
  }
}

// Takes the face for a point, if the point may touch it and has no nearer one. f[0] is the face
// now, and f[1] at the last step.
static void try_face(const Search* s, int point, int face, const Face* f, double* xi)
{
  const Meeting* m = s->m;
  const int group = point / m->q, touching = s->touched[point] >= 0;
  const int kept = s->touched[point] == face;
  const double size = m->size[group];
  project(m, f, s->now[point], xi);
  if (!(beyond(m, xi) < 0.5))
    return;
  const Frame frame = frame_at(m, f, xi), earlier = frame_at(m, f + 1, xi);
  const Vector normal = normal_of(frame.tangents, m->sign[face]);
  const double gap = dot(minus(s->now[point], frame.position), normal);
  const double cosine = dot(s->directions[point], normal);
  const double width = smaller(length(frame.tangents[0]), length(frame.tangents[m->dim - 2]));
  const double outside = larger(beyond(m, xi), 0) * width;
  // Behind a valley between two faces, there is a wedge that lies over neither.
  if (!(outside <= size * m->overhang[touching] + fabs(gap) / 4 && cosine < m->facing[touching]))
    return;
  if (s->beside[point] && !(cosine < m->flat[kept]))
    return;
  // Neighbours meet at their common nodes, and are behind each other around a sharp edge.
  int joined = 0;
  for (int a = 0; a < m->group_width; ++a)
    for (int b = 0; b < m->face_width; ++b)
      joined |= m->group_nodes[group * m->group_width + a] == m->face_nodes[face * m->face_width + b];
  const Vector offset = minus(s->then[point], earlier.position);
  const double height = dot(offset, normal_of(earlier.tangents, m->sign[face]));
  const double behind = size * m->behind[0] / (joined ? 10 : 1) + m->behind[1] * length(offset);
  if (!(kept || height > -behind) || (joined && length(offset) < 1e-8 * size))
    return;
  const double distance = kept && outside <= m->overhang[1] * size ? -1 : hypot(gap, outside);
  const double best = s->distance[point];
  if (s->face[point] < 0 || distance < best || (distance == best && face < s->face[point]))
  {
    s->face[point] = face, s->gap[point] = gap, s->distance[point] = distance;
    s->foot[2 * point] = xi[0], s->foot[2 * point + 1] = xi[1];
  }
}

// Also finds the group's points now and at the last step.
static Group shape_group(const Meeting* m, const Vector* x, const Vector* before, int group,
                         const Vector* directions, Vector* now, Vector* then)
{
  const int32_t* nodes = m->group_nodes + group * m->group_width;
  Group g = {0};
  for (int a = 0; a < m->group_width; ++a)
  {
    g.middle = plus(g.middle, 1.0 / m->group_width, x[nodes[a]]);
    g.was = plus(g.was, 1.0 / m->group_width, before[nodes[a]]);
  }
  for (int k = 0, point = group * m->q; k < m->q; ++k, ++point)
  {
    Vector here = {0, 0, 0}, there = {0, 0, 0};
    for (int a = 0; a < m->group_width; ++a)
    {
      const double weight = m->shape[k * m->group_width + a];
      here = plus(here, weight, x[nodes[a]]), there = plus(there, weight, before[nodes[a]]);
    }
    now[point] = here, then[point] = there;
    g.direction = plus(g.direction, 1, directions[point]);
    g.radius = larger(g.radius, dot(minus(here, g.middle), minus(here, g.middle)));
  }
  g.radius = sqrt(g.radius);
  return g;
}

// Whether any point of a group may be over a face: not if it is turned away, lies off to the side,
// or lies on the other side of a wall.
static int may_meet(const Search* s, const Vector* before, int group, const Face* f)
{
  const Meeting* m = s->m;
  const Group* g = s->groups + group;
  if (!(dot(g->direction, f->normal) < 0.3 * m->q))
    return 0;
  const Vector offset = minus(g->middle, f->centre);
  const double height = dot(offset, f->normal);
  if (length(plus(offset, -height, f->normal)) > 1.1 * (g->radius + f->radius) + fabs(height) / 2)
    return 0;
  const int32_t* nodes = m->group_nodes + group * m->group_width;
  const double moved = length(minus(offset, minus(g->was, f[1].centre)));
  double highest = -INFINITY;
  for (int a = 0; a < m->group_width; ++a)
    highest = larger(highest, dot(minus(before[nodes[a]], f[1].centre), f[1].normal));
  return highest > -(m->behind[0] * m->size[group] + m->behind[1] * moved + f[1].bulge);
}

// Tries a face for those points of a group that would be over it if it were flat.
static void try_group(const Search* s, int group, int face, const Face* f)
{
  const Meeting* m = s->m;
  const double size = m->size[group], slack = f->bulge + m->overhang[1] * size;
  const double width = 1 / larger(length(f->duals[0]), length(f->duals[1]));
  for (int point = group * m->q; point < (group + 1) * m->q; ++point)
  {
    Vector offset = minus(s->now[point], f->centre);
    const double height = dot(offset, f->normal);
    double xi[2] = {m->centre[0] + dot(offset, f->duals[0]), m->centre[1] + dot(offset, f->duals[1])};
    if (!(height < slack && beyond(m, xi) * width < slack + fabs(height) / 2))
      continue;
    offset = minus(s->then[point], f[1].centre);
    for (int i = 0; i < m->dim - 1; ++i)
      offset = plus(offset, m->centre[i] - xi[i], f[1].tangents[i]);
    const double depth = m->behind[0] * size + m->behind[1] * length(offset) + f[1].bulge;
    if (dot(offset, f[1].normal) > -depth && s->touched[point] != face
        && dot(s->directions[point], f->normal) < m->facing[1] + 3 * f->bulge / width)
      try_face(s, point, face, f, xi);
  }
}

// Gives each point its face, or leaves it −1. It looks at the face that it has touched, and at
// those that `near` pairs with its group: so many groups, and then their faces.
int find_feet(const Meeting* m, const Vector* x, const Vector* before, const Vector* directions,
              const int32_t* touched, const uint8_t* beside, int count, const int32_t* near,
              int32_t* face, double* gap, double* foot)
{
  const int points = m->groups * m->q;
  Vector* now = malloc(2 * points * sizeof *now);
  Group* groups = malloc(m->groups * sizeof *groups);
  double* distance = malloc(points * sizeof *distance);
  Face** shaped = calloc(m->faces, sizeof *shaped); // an obstacle may have many, and few are near
  const Search s = {m,      now,  now + points, directions, groups,  touched,
                    beside, face, gap,          foot,       distance};
  int failed = !now || !groups || !distance || !shaped;
  for (int group = 0; !failed && group < m->groups; ++group)
    groups[group] = shape_group(m, x, before, group, directions, now, now + points);
  for (int k = 0; !failed && k < points + count; ++k)
  {
    const int other = k < points ? touched[k] : near[count + k - points];
    if (other < 0)
      continue;
    if (!shaped[other] && !(failed = !(shaped[other] = malloc(2 * sizeof(Face)))))
      shape_face(m, x, other, shaped[other]), shape_face(m, before, other, shaped[other] + 1);
    double xi[2] = {m->centre[0], m->centre[1]};
    if (!failed && k < points)
      try_face(&s, k, other, shaped[other], xi);
    else if (!failed && may_meet(&s, before, near[k - points], shaped[other]))
      try_group(&s, near[k - points], other, shaped[other]);
  }
  for (int other = 0; shaped && other < m->faces; ++other)
    free(shaped[other]);
  free(now), free(groups), free(distance), free(shaped);
  return failed ? 2 : 0;
}

// The unit normals of n faces at the same q points. `slopes` has the derivatives of the shape
// functions there, (width, dim − 1, q).
int find_normals(int n, int q, int dim, int width, const int32_t* nodes, const double* slopes,
                 const double* sign, const Vector* x, Vector* restrict normals)
{
  for (int face = 0; face < n; ++face)
  {
    double t[2][3][q]; // the points come last, so that they share each instruction
    memset(t, 0, sizeof t);
    for (int a = 0; a < width; ++a)
      for (int i = 0; i < dim - 1; ++i)
      {
        const Vector node = x[nodes[face * width + a]];
        const double* slope = slopes + (a * (dim - 1) + i) * q;
        for (int k = 0; k < q; ++k)
          t[i][0][k] += slope[k] * node.x, t[i][1][k] += slope[k] * node.y,
              t[i][2][k] += slope[k] * node.z;
      }
    for (int k = 0; k < q; ++k)
    {
      const Vector tangents[2] = {{t[0][0][k], t[0][1][k], t[0][2][k]},
                                  {t[1][0][k], t[1][1][k], t[1][2][k] + 3 - dim}};
      normals[face * q + k] = normal_of(tangents, sign[face]);
    }
  }
  return 0;
}

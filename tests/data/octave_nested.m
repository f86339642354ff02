% Writes octave_nested.mat: a struct with each type whose text has inner blocks, and then H.
function octave_nested()
  s.found = find([0 1 1]);
  [~, s.order] = sort([30 10 20]);
  s.cells = {find([1 0]), find([0 1])};
  found = s.found;
  s.closure = @(x) x(found);
  s.scoped = @inner;
  s.object = inline('x + 1');
  s.H = [1i 2; 3 4];
  save_header_format_string('# Created by Octave');
  save octave_nested.mat s
  system("sed -i '/^# path:/d; /^# octaveroot:/d' octave_nested.mat");  % where it was made
end

function inner()
end
